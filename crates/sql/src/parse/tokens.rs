//! Respells the PostgreSQL syntax that sqlparser would misread.

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

/// The name of the field that stands for all of them in `(record).*`.
pub const ALL_FIELDS: &str = "*";

/// Plain names in PostgreSQL, which sqlparser takes for the syntax of other dialects.
const FOREIGN_KEYWORDS: &[Keyword] = {
    use Keyword::*;
    &[
        ANTI, APPLY, ASOF, CLUSTER, CONNECT, CONVERT, DISTRIBUTE, EXCLUDE, EXPLAIN, FORMAT, MAP,
        MATCH, MEMBER, MINUS, OPEN, OUTPUT, PIVOT, PREWHERE, PRIOR, QUALIFY, REGEXP, RLIKE, SAMPLE,
        SEMI, SETTINGS, SORT, START, STRUCT, TOP, UNPIVOT, XOR,
    ]
};

/// PostgreSQL's syntax that sqlparser lacks, by the words that start it.
const MISSING_STATEMENTS: &str =
    "ALTER CLUSTER COMMENT DO IMPORT LOAD LOCK MERGE REASSIGN REFRESH REINDEX SECURITY VACUUM";
const MISSING_PHRASES: [&str; 10] = [
    "BETWEEN SYMMETRIC",
    "EXCLUDE CURRENT",
    "EXCLUDE GROUP",
    "EXCLUDE NO",
    "EXCLUDE TIES",
    "FOR SHARE",
    "FOR UPDATE",
    "ROWS FROM",
    "USING <",
    "USING >",
];

pub fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// What a statement that did not parse uses of the syntax that sqlparser lacks.
pub fn missing_syntax(tokens: &[TokenWithSpan]) -> Option<String> {
    let words: Vec<_> = tokens
        .iter()
        .map(|token| token.to_string().to_uppercase())
        .collect();
    let statement = words
        .first()
        .filter(|first| MISSING_STATEMENTS.split(' ').any(|known| known == *first));
    statement.cloned().or_else(|| {
        words
            .windows(2)
            .map(|pair| pair.join(" "))
            .find(|pair| MISSING_PHRASES.contains(&&**pair))
    })
}

fn tokens_of(text: &str) -> Vec<Token> {
    let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, text)
        .tokenize()
        .unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    tokens
}

/// Syntax that sqlparser reads as something else.
pub fn misread_syntax(tokens: &[TokenWithSpan]) -> Option<&'static str> {
    (0..tokens.len()).find_map(|start| {
        let token = |n: usize| {
            tokens
                .get(start + n)
                .map_or(&Token::EOF, |next| &next.token)
        };
        match (token(0), token(1)) {
            (Token::Number(zero, _), Token::Word(word))
                if zero == "0"
                    && tokens[start].span.end == tokens[start + 1].span.start
                    && matches!(
                        word.value.as_bytes(),
                        [b'b' | b'B' | b'o' | b'O', b'0'..=b'9', ..]
                    ) =>
            {
                Some("a binary or octal number")
            }
            (word, Token::LParen)
                if keyword(word) == Keyword::INTERVAL
                    && matches!(token(4), Token::SingleQuotedString(_)) =>
            {
                Some("the precision of an interval")
            }
            _ => None,
        }
    })
}

/// A string that starts a later line continues the one before it.
pub fn join_strings(tokens: &mut Vec<TokenWithSpan>) {
    tokens.dedup_by(|next, last| match (&mut last.token, &next.token) {
        (
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text),
            Token::SingleQuotedString(more),
        ) if next.span.start.line > last.span.end.line => {
            text.push_str(more);
            last.span.end = next.span.end;
            true
        }
        _ => false,
    });
}

/// Reads the backslashes of plain strings as those of `E'…'`, since sqlparser gives them MySQL's
/// meanings. `raw` has the same tokens with their escapes as written.
pub fn unescape_strings(tokens: &mut [TokenWithSpan], raw: Vec<Token>) -> Option<()> {
    for (token, raw) in tokens.iter_mut().zip(raw) {
        if let Token::SingleQuotedString(raw) = raw
            && raw.contains('\\')
        {
            token.token = tokens_of(&format!("E'{raw}'")).pop()?;
        }
    }
    Some(())
}

pub fn respelt(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut result: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut rest = &tokens[..];
    while let [first, after @ ..] = rest {
        let before = |distance: usize| {
            result
                .iter()
                .nth_back(distance)
                .map_or(&Token::EOF, |token| &token.token)
        };
        let (replacement, skipped) = match plain_operator(rest) {
            Some(operator) => (Some(vec![operator]), 5),
            None => (
                replacement(
                    [before(1), before(0)],
                    &first.token,
                    after.first().map(|next| &next.token),
                ),
                0,
            ),
        };
        match replacement {
            Some(tokens) => result.extend(
                tokens
                    .into_iter()
                    .map(|token| TokenWithSpan::new(token, first.span)),
            ),
            None => result.push(first.clone()),
        }
        rest = &after[skipped..];
    }
    result
}

/// The operator of `OPERATOR(schema.op)` before ANY or ALL, where sqlparser wants a bare one.
fn plain_operator(tokens: &[TokenWithSpan]) -> Option<Token> {
    let [word, _, _, dot, operator, _, quantifier, ..] = tokens else {
        return None;
    };
    let is_quantified = || {
        matches!(
            keyword(&quantifier.token),
            Keyword::ANY | Keyword::ALL | Keyword::SOME
        )
    };
    (keyword(&word.token) == Keyword::OPERATOR && dot.token == Token::Period && is_quantified())
        .then(|| operator.token.clone())
}

fn ends_select_list(token: &Token) -> bool {
    use Keyword::*;
    let clauses = [
        WHERE, GROUP, HAVING, ORDER, LIMIT, OFFSET, FETCH, UNION, INTERSECT, EXCEPT,
    ];
    matches!(token, Token::SemiColon | Token::RParen) || clauses.contains(&keyword(token))
}

fn replacement(before: [&Token; 2], token: &Token, next: Option<&Token>) -> Option<Vec<Token>> {
    use Keyword::*;
    let word = match token {
        Token::Word(word) if word.quote_style.is_none() => word,
        // `a>-1`: an operator ends in a sign only if it has one of these other characters.
        Token::CustomBinaryOperator(name)
            if name.ends_with(['+', '-']) && !name.contains(|c| "~!@#%^&|`?".contains(c)) =>
        {
            let (operator, signs) = name.split_at(name.trim_end_matches(['+', '-']).len());
            let signs = signs.chars().map(|sign| {
                if sign == '+' {
                    Token::Plus
                } else {
                    Token::Minus
                }
            });
            return Some(tokens_of(operator).into_iter().chain(signs).collect());
        }
        Token::Mul if before == [&Token::RParen, &Token::Period] => {
            return Some(vec![Token::make_word(ALL_FIELDS, Some('"'))]);
        }
        _ => return None,
    };
    if before[1] == &Token::Period
        || next == Some(&Token::Period)
        || FOREIGN_KEYWORDS.contains(&word.keyword)
    {
        return Some(vec![Token::Word(sqlparser::tokenizer::Word {
            keyword: NoKeyword,
            ..word.clone()
        })]);
    }
    let starts_query = matches!(before[1], Token::EOF | Token::LParen);
    Some(tokens_of(match (keyword(before[1]), word.keyword) {
        // sqlparser takes an empty select list only before FROM.
        (previous, SELECT) if previous != AS && next.is_none_or(ends_select_list) => {
            "SELECT FROM (SELECT FROM (SELECT 1))"
        }
        // Without inheritance it means nothing.
        (FROM | JOIN | UPDATE, ONLY) => "",
        (LEADING | TRAILING | BOTH, FROM) => "' ' FROM",
        (_, FROM) if keyword(before[0]) == TRIM && starts_query => "' ' FROM",
        (UNION | INTERSECT | EXCEPT | ALL, TABLE) => "SELECT * FROM",
        (_, TABLE) if starts_query => "SELECT * FROM",
        (previous, _)
            if previous != AS
                && word.value.eq_ignore_ascii_case("isnull")
                && next != Some(&Token::LParen) =>
        {
            "IS NULL"
        }
        _ => return None,
    }))
}
