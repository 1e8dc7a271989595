//! What a book is worth, how it is hedged, and what it can lose.

pub mod book;
pub mod next_day;
pub mod notice;
pub mod scenarios;
