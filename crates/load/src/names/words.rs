//! What the names of columns look like, for telling a header from a row of text.

/// Nouns that name columns, and the words that go before them.
const COMMON: &str = "abbreviation account action actor address age airline airport album alias \
    amount area article artist attribute author birth birthday body book born brand campus capital \
    category child city class club code color colour column comment company content continent \
    count country county course created currency customer date day definition department desc \
    description dest destination director display district doc document domain dst edge email \
    employee end entity event family field file first firm follower followee friend from full gender \
    gene genre given group head home hometown host id identifier index industry item job key \
    keyword kind height width length label land lang language last lat latitude level link lng location lon longitude \
    manager member message method middle model month movie name nick node note number object \
    occupation order org organisation organization origin owner page paper parent path person phone \
    place player position predicate price product project property protein province quantity rank \
    rating receiver recipient region rel relation relationship role school score sector sender sex \
    short size skill sku source species src start state station status street student subject \
    summary sur tag tail target team term text time timestamp title to topic total town type uid \
    unit uri url user uuid value version vertex weight word year zip";

/// Words that are seldom values.
const TELLING: [&str; 7] = ["id", "name", "label", "title", "type", "key", "description"];

/// What people and programs write where a value is missing.
const PLACEHOLDERS: [&str; 16] = [
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nat",
    "none",
    "nil",
    "-",
    "--",
    "?",
    r"\N",
    "unknown",
    "missing",
    "tbd",
    "undefined",
];

pub(crate) fn is_placeholder(text: &str) -> bool {
    let text = text.trim_ascii();
    PLACEHOLDERS
        .iter()
        .any(|word| word.eq_ignore_ascii_case(text))
}

/// `birthDate`, `birth_date` and `Birth Date:DATE` as `birth` and `date`.
fn tokens(name: &str) -> Vec<String> {
    let name = name.split_once(':').map_or(name, |(name, _type)| name);
    let (mut spaced, mut follows_lower) = (String::new(), false);
    for c in name.chars() {
        spaced.extend((follows_lower && c.is_uppercase()).then_some(' '));
        spaced.push(if c.is_alphabetic() { c } else { ' ' });
        follows_lower = c.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn is_listed(word: &str) -> bool {
    let singular = word.strip_suffix('s').unwrap_or(word);
    COMMON
        .split(' ')
        .any(|known| known == word || known == singular)
}

/// `id`, `name`, `Pet Name` or `userid`, but not `Madrid` or `name1`.
pub(crate) fn identifies(name: &str) -> bool {
    let ends_with = |word: &str, ending: &str| {
        word.strip_suffix(ending)
            .is_some_and(|start| start.is_empty() || is_listed(start))
    };
    !name.ends_with(|c: char| c.is_ascii_digit())
        && tokens(name)
            .last()
            .is_some_and(|word| ends_with(word, "id") || ends_with(word, "name"))
}

/// A name that speaks for a header even beside words that say nothing.
pub(crate) fn is_telling(name: &str) -> bool {
    identifies(name) || TELLING.iter().any(|word| word.eq_ignore_ascii_case(name))
}

/// `city`, `home_city` or `Home City`, but not `Kansas City`.
pub(crate) fn is_common(name: &str) -> bool {
    let tokens = tokens(name);
    let is_prose = name.trim_start_matches(['#', ' ']).contains(' ');
    let judged = if is_prose {
        &tokens[..]
    } else {
        &tokens[tokens.len().saturating_sub(1)..]
    };
    identifies(name) || !judged.is_empty() && judged.iter().all(|word| is_listed(word))
}

/// A name that only the header of neo4j-admin, APOC or Amazon Neptune has.
pub(crate) fn is_reserved(name: &str) -> bool {
    let role = name
        .split_once(':')
        .and_then(|(_, role)| role.split('(').next());
    role.is_some_and(|role| ["ID", "START_ID", "END_ID", "LABEL", "TYPE"].contains(&role))
        || ["~id", "~from", "~to", "~label", "_labels"].contains(&name)
}

/// An address of mail or of the web, which no column is called.
pub(crate) fn is_address(text: &str) -> bool {
    text.contains("://")
        || text
            .split_once('@')
            .is_some_and(|(_, host)| host.contains('.'))
}

/// A few words at most, and no number, address or sentence.
pub(crate) fn could_be_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || "_#%~:$".contains(c))
        && text.len() <= 64
        && text.split_whitespace().count() <= 4
        && !is_address(text)
}
