//! What the names of columns look like, for telling a header from a row of text.

/// Nouns that name columns, and the words that go before them.
const COMMON: &str = "abbreviation account action actor address age airline airport alias amount \
    area article artist attribute author birth birthday born brand capital caption category child \
    city class code color colour column comment company content continent count country county \
    course created currency customer date day definition department desc description dest \
    destination director display district doc document domain dst edge email employee end entity \
    event family field file firm first followee follower friend from full gender gene genre given \
    group head headline height hometown host id identifier index industry isbn item job key \
    keyword kind label lang language last lat latitude length level link lng location login lon \
    longitude member message method middle model month movie name nick node note number object \
    occupation order org organisation organization origin owner parent path person phone place \
    position predicate price product project property protein province quantity rank rating \
    receiver recipient region rel relation relationship role score sector sender sex short size \
    skill sku slug source species src start state status subject summary sur symbol tag tail \
    target team term text tgt time timestamp title to topic total type uid unit uri url user uuid \
    value version vertex weight width word year zip";

/// Nouns that name columns too, but are often values, in a list of goods, jobs or surnames.
const THINGS: &str = "album body book campus club home land manager page paper player school \
    station street student town";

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
    is_among(COMMON, word) || is_among(THINGS, word)
}

fn is_among(list: &str, word: &str) -> bool {
    let singular = word.strip_suffix('s').unwrap_or(word);
    list.split(' ')
        .any(|known| known == word || known == singular)
}

pub(crate) fn is_thing(name: &str) -> bool {
    is_among(THINGS, &name.to_lowercase())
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
