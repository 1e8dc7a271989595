//! What an exchange's symbols say of a contract: its root's settlement, and a future's month.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};

use super::calendar::Calendar;
use super::instrument::Exercise;
use super::quote::Settlement;

/// The indices whose monthly options settle at the open.
const OPENING_INDICES: [&str; 4] = ["SPX", "NDX", "RUT", "DJX"];

/// What an exchange's root symbol says of an option.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Root {
    /// `None` where the root does not say.
    pub settlement: Option<Settlement>,
    pub is_vix: bool,
}

/// Vendors dress a root as `^VIX`, `$VIX.X`, `I:VIX` or `VIX Index`.
fn words(symbol: &str) -> impl Iterator<Item = &str> {
    symbol.split(|letter: char| !letter.is_ascii_alphanumeric())
}

fn is_among(symbol: &str, roots: &[&str]) -> bool {
    words(symbol).any(|word| roots.iter().any(|root| root.eq_ignore_ascii_case(word)))
}

impl Root {
    /// The root of any contract on VIX, which settles at the open.
    pub const VIX: Self = Self { settlement: Some(Settlement::Am), is_vix: true };

    /// Reads a root symbol, however a vendor dresses it.
    pub fn new(symbol: &str) -> Self {
        const CLOSING: [&str; 9] = ["SPXW", "SPXQ", "SPXPM", "XSP", "NDXP", "XND", "RUTW", "RUTQ", "DJXW"];
        if is_among(symbol, &["VIX", "VIXW", "VX", "VXM"])
            || FutureCode::parse(symbol).is_some_and(FutureCode::is_vix)
        {
            return Self::VIX;
        }
        let at_open = is_among(symbol, &OPENING_INDICES).then_some(Settlement::Am);
        Self { settlement: at_open.or(is_among(symbol, &CLOSING).then_some(Settlement::Pm)), is_vix: false }
    }

    /// Reads a row's root, underlying and expiry. An underlying alone says nothing of settlement, unless it is VIX.
    pub fn stated(root: Option<&str>, underlying: Option<&str>, expiry: Option<Date>) -> Option<Self> {
        if underlying.is_some_and(|name| Self::new(name).is_vix) {
            return Some(Self::VIX);
        }
        let own = Self::new(root?);
        let is_of_index = || underlying.is_some_and(|name| is_among(name, &OPENING_INDICES));
        let of_index = || if is_of_index() { expiry.and_then(settlement_before_2011) } else { None };
        Some(Self { settlement: own.settlement.or_else(of_index), ..own })
    }
}

/// What the names in a row say of its exercise.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum ListedStyle {
    #[default]
    Unknown,
    Known(Exercise),
    /// A column gives a name that could be a share's.
    Ticker,
    /// So does an option's symbol. In the United States, whatever is listed and is no index is American.
    TickerInSymbol,
}

impl ListedStyle {
    /// `is_from_symbol` says that the root was part of an option's symbol.
    pub fn of(root: Option<&str>, underlying: Option<&str>, is_from_symbol: bool) -> Self {
        /// Cboe's and Nasdaq's other indices, and the indices and coins of other exchanges.
        const EUROPEAN: &str = "XEO MRUT NQX MNX NANOS MXEA MXEF RUI RLG RLV SOX XAU HGX OSX UTY BKX CBTX MBTX SPESG SPEQX \
            SPIKE GSPC DAX ODAX SX5E OESX UKX SMI CAC AEX NKY HSI XJO NIFTY BANKNIFTY FINNIFTY BTC ETH SOL XRP";
        /// The most traded funds and shares, and the S&P 100.
        const AMERICAN: &str = "OEX SPY QQQ IWM DIA GLD SLV TLT EEM EFA HYG XLE XLF XLK SMH GDX USO FXI TQQQ SQQQ IBIT VXX UVXY \
            AAPL MSFT NVDA AMZN GOOG GOOGL META TSLA AMD NFLX AVGO INTC PLTR MSTR COIN JPM BAC XOM";
        let is_listed = |name: &str, list: &str| {
            list.split(' ').any(|listed| words(name).any(|word| word.eq_ignore_ascii_case(listed)))
        };
        let names = || root.into_iter().chain(underlying);
        if names().any(|name| Root::new(name).settlement.is_some() || is_listed(name, EUROPEAN)) {
            return Self::Known(Exercise::European);
        }
        if names().any(|name| is_listed(name, AMERICAN)) {
            return Self::Known(Exercise::American);
        }
        let is_ticker = |name: &str| {
            (1..=6).contains(&name.len())
                && name.starts_with(char::is_uppercase)
                && !name.contains(char::is_lowercase)
        };
        match names().any(is_ticker) {
            true if is_from_symbol => Self::TickerInSymbol,
            true => Self::Ticker,
            false => Self::Unknown,
        }
    }
}

/// Whether Cboe trades a root's options through the night.
pub fn trades_overnight(root: &str) -> bool {
    is_among(root, &["SPX", "SPXW", "XSP"]) || Root::new(root).is_vix
}

/// Until 2010 a root held only a few dozen strikes, so an index had many, such as SPQ, SXB and JXA. Its monthly and
/// weekly options then settled at the open, and its quarterly ones at the quarter's last close.
fn settlement_before_2011(expiry: Date) -> Option<Settlement> {
    if expiry.year() > LAST_EXPIRY_UNDER_OLD_ROOTS {
        return None;
    }
    let ends_quarter =
        expiry.month() % 3 == 0 && expiry == Calendar::default().on_or_before(expiry.last_of_month());
    Some(if ends_quarter { Settlement::Pm } else { Settlement::Am })
}

/// The longest options that were listed under the old roots ran to the end of this year.
const LAST_EXPIRY_UNDER_OLD_ROOTS: i16 = 2012;

/// A future by its code, as `ESM4`, `/VXM24`, the weekly `VX23/M4`, or Bloomberg's `UXM4 Index` and `UX1 Index`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FutureCode {
    /// The index that the future is on; `None` for an unknown product.
    pub index: Option<FutureOn>,
    delivery: Delivery,
}

/// What a future is on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FutureOn {
    Spx,
    Ndx,
    Rut,
    Vix,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Delivery {
    /// The year is known only modulo `cycle`, which is 10 or 100. VIX's weekly futures have a `week` of the year.
    Dated { month: i8, year: u8, cycle: u8, week: Option<u8> },
    /// So many months out, from 1.
    Nearby(u8),
}

impl FutureOn {
    /// The index that an exchange's or a vendor's futures root stands for.
    pub fn of_root(root: &str) -> Option<Self> {
        match root.trim_start_matches('/') {
            "ES" | "MES" | "SP" => Some(Self::Spx),
            "NQ" | "MNQ" => Some(Self::Ndx),
            "RTY" | "M2K" => Some(Self::Rut),
            "VX" | "VXM" | "UX" | "VI" => Some(Self::Vix),
            _ => None,
        }
    }

    /// The exchange's multiplier for a future on it, by the root that its `symbol` begins with.
    pub fn multiplier(self, symbol: &str) -> f64 {
        let symbol = symbol.trim_start_matches(['/', '@']);
        // `VXM4` is June's full contract, and `VXMM4` its mini.
        let is_mini_vix =
            symbol.strip_prefix("VXM").is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()));
        match self {
            Self::Spx if symbol.starts_with("SP") => 250.0,
            Self::Spx | Self::Rut if symbol.starts_with('M') => 5.0,
            Self::Spx | Self::Rut => 50.0,
            Self::Ndx if symbol.starts_with('M') => 2.0,
            Self::Ndx => 20.0,
            Self::Vix if is_mini_vix => 100.0,
            Self::Vix => 1000.0,
        }
    }

    /// The root of the index's options.
    pub fn name(self) -> &'static str {
        match self {
            Self::Spx => "SPX",
            Self::Ndx => "NDX",
            Self::Rut => "RUT",
            Self::Vix => "VIX",
        }
    }
}

impl FutureCode {
    /// The monthly future of a year of the century.
    pub fn of_month(index: FutureOn, month: i8, year: u8) -> Self {
        Self { index: Some(index), delivery: Delivery::Dated { month, year, cycle: 100, week: None } }
    }

    /// Reads a future's code; `None` if the symbol is not one.
    pub fn parse(symbol: &str) -> Option<Self> {
        const MONTH_LETTERS: &str = "FGHJKMNQUVXZ";
        const LONGEST: usize = 24;
        let is_digit = |letter: char| letter.is_ascii_digit();
        let code = symbol.trim_start_matches(['/', '@']).split([' ', '.', ':', '!']).next()?;
        if code.len() > LONGEST || !code.is_ascii() {
            return None;
        }
        let head = code.trim_end_matches(is_digit);
        let digits = &code[head.len()..];
        let number: u16 = digits.parse().ok()?;
        if ["VX", "UX"].contains(&head) {
            let delivery =
                Delivery::Nearby(u8::try_from(number).ok().filter(|place| (1..=9).contains(place))?);
            return Some(Self { index: Some(FutureOn::Vix), delivery });
        }
        let (root, letter) = head.split_at(head.len().checked_sub(1)?);
        let root = root.trim_end_matches('/');
        let month = MONTH_LETTERS.find(letter)? as i8 + 1;
        let week =
            root.strip_prefix("VX").and_then(|week| week.parse().ok()).filter(|week| (1..=53).contains(week));
        let is_root = (1..=4).contains(&root.len())
            && root.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
        let cycle = match digits.len() {
            1 => 10,
            2 | 4 => 100,
            _ => return None,
        };
        let delivery = Delivery::Dated { month, year: (number % 100) as u8, cycle, week };
        let index = if week.is_some() { Some(FutureOn::Vix) } else { FutureOn::of_root(root) };
        (is_root && root.contains(|letter: char| letter.is_ascii_uppercase()))
            .then_some(Self { index, delivery })
    }

    /// Whether the future is on VIX.
    pub fn is_vix(self) -> bool {
        self.index == Some(FutureOn::Vix)
    }

    /// The day at whose open it settles, if it is on an index that is known. `today` decides the decade.
    pub fn expiry(self, today: Date, calendar: &Calendar) -> Option<Date> {
        /// A book may be a little out of date, and no future is listed eight years ahead.
        const YEARS_BACK: i16 = 2;
        let index = self.index?;
        let of_month = |first: Date| match index {
            FutureOn::Vix => monthly_vix_expiry(first, calendar),
            _ => third_friday(first).map(|friday| calendar.on_or_before(friday)),
        };
        match self.delivery {
            Delivery::Nearby(place) => {
                let months = today.first_of_month().series(1.month()).filter_map(of_month);
                months.filter(|expiry| *expiry > today).nth(usize::from(place) - 1)
            }
            Delivery::Dated { month, year, cycle, week } => {
                let earliest = today.year() - if cycle == 10 { YEARS_BACK } else { 50 };
                let year = earliest + (i16::from(year) - earliest).rem_euclid(cycle.into());
                let Some(week) = week else { return of_month(Date::new(year, month, 1).ok()?) };
                let first_wednesday =
                    Date::new(year, 1, 1).ok()?.nth_weekday_of_month(1, Weekday::Wednesday).ok()?;
                Some(vix_expiry(first_wednesday.checked_add((i32::from(week) - 1).weeks()).ok()?, calendar))
            }
        }
    }
}

/// The third Friday of the month that `day` is in.
pub fn third_friday(day: Date) -> Option<Date> {
    day.nth_weekday_of_month(3, Weekday::Friday).ok()
}

/// Cboe's rule: the Wednesday 30 days before the third Friday of the month after.
fn monthly_vix_expiry(first: Date, calendar: &Calendar) -> Option<Date> {
    let friday = third_friday(first.checked_add(1.month()).ok()?)?;
    Some(vix_expiry(friday.checked_sub(30.days()).ok()?, calendar))
}

/// A session earlier if that Wednesday, or the Friday 30 days on, is a holiday.
fn vix_expiry(wednesday: Date, calendar: &Calendar) -> Date {
    let is_moved =
        !calendar.is_session(wednesday) || !calendar.is_session(wednesday.saturating_add(30.days()));
    if is_moved { calendar.before(wednesday) } else { wednesday }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn futures_settle_on_the_days_that_the_exchanges_gave() {
        let cases = [
            ("VXH4", date(2024, 3, 20)),
            // Juneteenth, and the Good Friday of 2025.
            ("VXM4", date(2024, 6, 18)),
            ("/VXH25", date(2025, 3, 18)),
            ("VXMM4", date(2024, 6, 18)),
            ("VX23/M4", date(2024, 6, 5)),
            ("UXZ3 Index", date(2023, 12, 20)),
            ("UX1 Index", date(2024, 3, 20)),
            ("VX2!", date(2024, 4, 17)),
            ("ESM4", date(2024, 6, 21)),
            ("MESM2026", date(2026, 6, 18)),
        ];
        for (code, expiry) in cases {
            let found =
                FutureCode::parse(code).and_then(|code| code.expiry(date(2024, 3, 12), &Calendar::default()));
            assert_eq!(found, Some(expiry), "{code}");
        }
        assert_eq!(FutureCode::parse("CLM4").map(|code| code.index), Some(None));
        for name in ["VXX", "SPX", "912828YK0", "", "M4", "SPXW240412P04900000", "VX0"] {
            assert_eq!(FutureCode::parse(name), None, "{name}");
        }
    }
}
