//! The names under which files keep the two ends of a rel.

use super::simplified;

/// For FROM and for TO, the most telling first.
const WORDS: [&[&str]; 2] = [
    &["from", "src", "source", "start", "origin", "subject"],
    &[
        "to",
        "dst",
        "dest",
        "target",
        "tgt",
        "end",
        "destination",
        "object",
    ],
];

/// What a first column is called that numbers the rels themselves.
const OWN_IDS: [&str; 5] = ["id", "eid", "edgeid", "relid", "relationshipid"];

/// Where among the words of an end a simplified name is. `FromNodeId` is `from`.
fn rank(side: usize, name: &str) -> Option<usize> {
    let endings = ["id", "key", "node", "vertex"].iter();
    let word = endings.fold(name, |name, ending| {
        name.strip_suffix(ending).unwrap_or(name)
    });
    let position = WORDS[side].iter().position(|known| *known == word)?;
    // `source_id` is more likely a key than `source` is.
    Some(position + if word == name { WORDS[1].len() } else { 0 })
}

/// Whether two simplified names differ as `from_user` and `to_user` do.
fn are_a_pair(from: &str, to: &str) -> bool {
    let mut words = WORDS[0]
        .iter()
        .flat_map(|from| WORDS[1].iter().map(move |to| (*from, *to)));
    words.any(|(from_word, to_word)| {
        let rests = [
            (from.strip_prefix(from_word), to.strip_prefix(to_word)),
            (from.strip_suffix(from_word), to.strip_suffix(to_word)),
        ];
        rests.iter().any(|(from, to)| from.is_some() && from == to)
    })
}

/// `node1` and `node2`
fn are_numbered(from: &str, to: &str) -> bool {
    (from.starts_with("node") || from.starts_with("vertex"))
        && from != to
        && from.replace('1', "2") == to
}

/// The places of FROM and TO among the names not yet used. `own` are their places by position.
pub(super) fn find(
    names: &[String],
    is_used: &[bool],
    own: [usize; 2],
    tables: &[(String, String)],
) -> [Option<usize>; 2] {
    let simple: Vec<_> = names.iter().map(|name| simplified(name)).collect();
    let free: Vec<_> = (0..names.len()).filter(|at| !is_used[*at]).collect();
    let names_table = |side: usize, at: usize| match tables {
        // In `a.id`, the letter is the variable of a query.
        [from, to] if from != to && names[at].find('.') != Some(1) => {
            let (table, key) = &tables[side];
            let rest = simple[at].strip_prefix(&simplified(table));
            rest.is_some_and(|rest| ["", "id", &simplified(key)].contains(&rest))
        }
        _ => false,
    };
    let stays = |side: usize| {
        let at = own[side];
        free.contains(&at) && (rank(side, &simple[at]).is_some() || names_table(side, at))
    };
    if stays(0) && stays(1) {
        return own.map(Some);
    }
    let by_table = [0, 1].map(|side| free.iter().copied().find(|at| names_table(side, *at)));
    let by_word = [0, 1].map(|side| {
        let ranked = free
            .iter()
            .filter_map(|at| Some((rank(side, &simple[*at])?, *at)));
        ranked.min().map(|(_, at)| at)
    });
    // Elsewhere such a pair is more likely `start_date` and `end_date`.
    let follows_own_id = own == [0, 1] && names.len() > 2 && OWN_IDS.contains(&simple[0].as_str());
    let usual = if follows_own_id { [1, 2] } else { own };
    let [one, other] = <[usize; 2]>::try_from(&free[..]).unwrap_or(usual);
    let is_pair =
        |from: &str, to: &str| are_a_pair(from, to) || follows_own_id && are_numbered(from, to);
    let by_pair = [[one, other], [other, one]].into_iter().find(|[from, to]| {
        free.contains(from) && free.contains(to) && is_pair(&simple[*from], &simple[*to])
    });
    let mut pairs = [by_table, by_word]
        .into_iter()
        .chain(by_pair.map(|pair| pair.map(Some)));
    let pair = pairs.find(|[from, to]| from.is_some() && to.is_some() && from != to);
    // Alone, these words are as likely to be properties.
    let is_vague = |at: &usize| ["origin", "subject", "object"].contains(&simple[*at].as_str());
    pair.unwrap_or(by_word.map(|place| place.filter(|at| !is_vague(at))))
}
