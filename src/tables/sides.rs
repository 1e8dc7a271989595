//! The words that say which way a position is held.

const LONG: [&str; 14] = [
    "long", "longs", "buy", "buyer", "bought", "holder", "bot", "bto", "btc", "lg", "kauf", "achat", "l", "b",
];
const SHORT: [&str; 15] = [
    "short", "shorts", "sell", "seller", "sold", "writer", "written", "sld", "sto", "stc", "sh", "verkauf",
    "vente", "write", "s",
];
/// What may stand beside a side, as in `Sell to Open`, `Short Put` or `POSITION_TYPE_SELL`.
const FILLERS: [&str; 14] = [
    "to",
    "open",
    "close",
    "cover",
    "sale",
    "put",
    "call",
    "option",
    "options",
    "position",
    "positions",
    "type",
    "side",
    "holdings",
];

/// Parses a side: 1 for a long position or a purchase, and −1 for a short one or a sale.
pub fn direction(cell: &str) -> Option<f64> {
    const LONGEST: usize = 24;
    if cell.len() > LONGEST || cell.contains(|c: char| c == '(' || c.is_ascii_digit()) {
        return None;
    }
    let lower = cell.to_ascii_lowercase();
    let mut signs =
        lower.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).filter_map(|word| {
            // Some run their words together, as `SellToOpen`.
            let word = ["toopen", "toclose", "tocover", "positions"]
                .iter()
                .find_map(|end| word.strip_suffix(end))
                .filter(|rest| !rest.is_empty())
                .unwrap_or(word);
            let is_short = SHORT.contains(&word) || word == "sellshort";
            (!FILLERS.contains(&word))
                .then(|| LONG.contains(&word).then_some(1.0).or(is_short.then_some(-1.0)))
        });
    let first = signs.next()??;
    signs.all(|sign| sign == Some(first)).then_some(first)
}

/// Parses a side as [`direction`] does, but not from a letter or two, which could stand for anything.
pub fn spelled_direction(cell: &str) -> Option<f64> {
    let sign = direction(cell)?;
    let letters = cell.chars().filter(|c| c.is_alphabetic()).count();
    (letters > 2).then_some(sign)
}

/// What a cell means under a header that says it holds sides. `header` is normalised.
pub fn direction_under(header: &str, cell: &str) -> Option<f64> {
    let is = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    let of_flag = |when_true: f64| {
        is(&["true", "yes", "y", "1", "x"])
            .then_some(when_true)
            .or(is(&["false", "no", "n", "0"]).then_some(-when_true))
    };
    direction(cell).or_else(|| match header {
        "short" | "isshort" | "shortflag" => of_flag(-1.0),
        "long" | "islong" => of_flag(1.0),
        _ => is(&["1", "+1", "1.0", "+", "debit"])
            .then_some(1.0)
            .or(is(&["-1", "-1.0", "credit"]).then_some(-1.0)),
    })
}

/// Whether a normalised header's longs and shorts are lengths of time, as a tax lot's are.
pub fn is_of_term(header: &str) -> bool {
    ["term", "period", "gain", "tax", "stlt", "tenor", "horizon", "matur", "duration"]
        .iter()
        .any(|word| header.contains(word))
}
