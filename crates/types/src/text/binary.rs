//! Reading BLOBs and UUIDs.

/// Appends the bytes of ASCII text in which `\xAA` stands for any byte.
pub fn parse_blob(text: &str, bytes: &mut Vec<u8>) -> Option<()> {
    let mut rest = text.as_bytes();
    loop {
        let (byte, after) = match rest {
            [] => return Some(()),
            [b'\\', b'x', high, low, after @ ..] => {
                (hex_digit(*high)? << 4 | hex_digit(*low)?, after)
            }
            [byte, after @ ..] if byte.is_ascii() && *byte != b'\\' => (*byte, after),
            _ => return None,
        };
        bytes.push(byte);
        rest = after;
    }
}

/// Reads 32 hexadecimal digits, with hyphens anywhere and optional braces.
pub fn parse_uuid(text: &str) -> Option<u128> {
    let braced = text
        .strip_prefix('{')
        .and_then(|text| text.strip_suffix('}'));
    let mut digits = braced.unwrap_or(text).bytes().filter(|byte| *byte != b'-');
    let id = (0..32).try_fold(0, |id, _| {
        Some(id << 4 | u128::from(hex_digit(digits.next()?)?))
    })?;
    digits.next().is_none().then_some(id)
}

fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}
