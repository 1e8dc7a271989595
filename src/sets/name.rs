//! What a set or a series may be called. Names go into paths, headers and file names, so they are kept plain.

/// What [`is_valid`] asks, in words.
pub const RULE: &str =
    "a name is 1 to 100 letters, digits, dots, hyphens or underscores, beginning with a letter or digit";

/// Whether a name keeps the [`RULE`].
pub fn is_valid(name: &str) -> bool {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    is_plain && name.len() <= 100 && name.starts_with(|c: char| c.is_ascii_alphanumeric())
}

/// The name and any version in `name` or `name@3`, if both are well formed.
pub fn split_reference(reference: &str) -> Option<(&str, Option<i64>)> {
    let (name, version) = match reference.split_once('@') {
        Some((name, version)) => (name, Some(version.parse().ok()?)),
        None => (reference, None),
    };
    is_valid(name).then_some((name, version))
}
