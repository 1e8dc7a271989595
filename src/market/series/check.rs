//! The checks that a history must pass: row by row, and as a whole.

use jiff::civil::Date;

use super::doubts::{MOST_RV_SCALE, report_doubts};
use super::flaw::{Flaw, Rule};
use super::{Observation, spacing};
use crate::market::calendar::{Calendar, Frequency, is_plausible};
use crate::market::notice::ChainNotice;
use crate::market::series::notice::HistoryNotice;
use crate::market::terms::CarryRate;
use crate::notice::Notices;
use crate::numerics::stats::{mean, root_mean_square};

/// No index has halved or doubled in a day, so a larger log return is a mistake of units or of instrument.
const MAX_RETURN: f64 = 0.7;

/// October 1987 moved the S&P 500 by 0.23. A split moves a price by 0.4 or more.
const SUSPECT_RETURN: f64 = 0.25;

/// A day of 50% volatility.
const MAX_VARIANCE: f64 = 0.25;

/// Treasury bills peaked at 0.17 in 1981. In percent they passed this even while rates were at zero.
const SUSPECT_RATE: f64 = 0.2;

/// A stated return that is further than this from its closes is no rounding of them.
pub(super) const RETURN_ROUNDING: f64 = 1e-3;

/// Checks each row by itself, and puts dated rows in order.
pub fn rows(rows: &mut Vec<Observation>, need_dates: bool, notices: &mut Notices) -> Result<(), Vec<Flaw>> {
    let need_dates = need_dates || rows.iter().any(|row| row.date.is_some());
    let flaw = |(index, row): (usize, &Observation)| {
        let undated = (need_dates && row.date.is_none()).then_some(("date", Rule::Missing));
        undated.or_else(|| broken_rule(row)).map(|broken| Flaw::new(rows, index, broken))
    };
    let flaws: Vec<Flaw> = rows.iter().enumerate().filter_map(flaw).collect();
    if !flaws.is_empty() {
        return Err(flaws);
    }
    if need_dates {
        *rows = in_order(rows, notices).map_err(|flaw| vec![flaw])?;
    }
    Ok(())
}

fn broken_rule(row: &Observation) -> Option<(&'static str, Rule)> {
    let outside =
        |value: Option<f64>, low: f64, high: f64| value.filter(|value| !(low..=high).contains(value));
    let parts = [("rv_jump", row.rv_jump), ("rsv_down", row.rsv_down), ("rsv_up", row.rsv_up)];
    let variance = |(column, value)| {
        let value = outside(value, 0.0, MAX_VARIANCE)?;
        Some((column, if value < 0.0 { Rule::Negative(value) } else { Rule::NotDailyVariance(value) }))
    };
    // A part may pass the whole by its rounding.
    let exceeds =
        |(column, part): (_, Option<f64>)| (part? > row.rv? * 1.001).then_some((column, Rule::ExceedsRv));
    let not_percent = |(column, index): (_, Option<f64>)| {
        index
            .filter(|index| !super::INDEX_LEVELS.contains(index))
            .map(|index| (column, Rule::NotPercent(index)))
    };
    let broken = [
        row.date.filter(|date| !is_plausible(*date)).map(|_| ("date", Rule::ImplausibleDate)),
        outside(row.close, 1e-9, 1e15).map(|value| ("close", Rule::NotPositive(value))),
        outside(row.log_return, -MAX_RETURN, MAX_RETURN).map(|value| ("log_return", Rule::NotDecimal(value))),
        row.rv.filter(|rv| *rv < 1e-14).map(|value| ("rv", Rule::NotPositive(value))),
        [("rv", row.rv), ("bv", row.bv)].into_iter().chain(parts).find_map(variance),
        parts.into_iter().find_map(exceeds),
        outside(row.rate, -0.25, 0.5).map(|value| ("rate", Rule::NotDecimal(value))),
        [("vix", row.vix), ("vix9d", row.vix9d), ("vix3m", row.vix3m)].into_iter().find_map(not_percent),
    ];
    broken.into_iter().flatten().next()
}

fn in_order(rows: &[Observation], notices: &mut Notices) -> Result<Vec<Observation>, Flaw> {
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&index| rows[index].date);
    if !order.is_sorted() {
        notices.push(HistoryNotice::RowsSorted);
    }
    let mut sorted: Vec<Observation> = Vec::with_capacity(rows.len());
    for index in order {
        match sorted.last().filter(|last| last.date == rows[index].date) {
            None => sorted.push(rows[index]),
            Some(last) if last.values() == rows[index].values() => {}
            Some(_) => return Err(Flaw::new(rows, index, ("date", Rule::ConflictingDuplicate))),
        }
    }
    if sorted.len() < rows.len() {
        notices.push(HistoryNotice::RepeatedRows { count: rows.len() - sorted.len() });
    }
    Ok(sorted)
}

/// Checks what only a whole history shows, whether it is one file or merged from several. The rows are in date order.
pub fn whole(rows: &[Observation], calendar: &Calendar, notices: &mut Notices) -> Result<(), Flaw> {
    if let Some((row, broken)) =
        rows.iter().enumerate().find_map(|(index, row)| Some((index, broken_rule(row)?)))
    {
        return Err(Flaw::new(rows, row, broken));
    }
    let (positions, days): (Vec<usize>, Vec<Observation>) =
        rows.iter().copied().enumerate().filter(|(_, row)| row.is_traded()).unzip();
    let flaw = |day: usize, broken| Err(Flaw::new(rows, positions[day], broken));
    if let Some(stretch) = spacing::not_daily(&days, calendar) {
        return flaw(stretch.row, ("date", Rule::NotDaily(stretch)));
    }
    if let Some((day, leap)) = first_leap(&days, calendar) {
        return flaw(day, ("close", leap));
    }
    let returns: Vec<Option<f64>> =
        spacing::returns(&days, calendar).into_iter().map(|each| each.daily()).collect();
    if let Some(broken) = wrong_units(&days, &returns) {
        return flaw(0, broken);
    }
    let suspect = |(day, value): (&Observation, &Option<f64>)| {
        Some(HistoryNotice::SuspectReturn {
            date: day.date,
            value: value.filter(|value| value.abs() > SUSPECT_RETURN)?,
        })
    };
    notices.extend(days.iter().zip(&returns).find_map(suspect));
    let has_rv = days.iter().any(|day| day.rv.is_some());
    notices.push_if(!has_rv && looks_like_vix(&days, &returns), HistoryNotice::ClosesLookLikeVix);
    report_doubts(&days, &returns, notices);
    let highest_rate = rows.iter().filter_map(|row| row.rate).reduce(f64::max);
    notices.extend(
        highest_rate
            .filter(|rate| *rate >= SUSPECT_RATE)
            .map(|value| ChainNotice::PercentCarry { carry: CarryRate::Rate, value }),
    );
    let (_, apart) = disagreements(&days, calendar);
    notices.extend(apart.first().map(|&first| HistoryNotice::ReturnsDisagree { days: apart.len(), first }));
    Ok(())
}

/// The first close that cannot be of the same instrument as the last one before it.
fn first_leap(days: &[Observation], calendar: &Calendar) -> Option<(usize, Rule)> {
    /// What each missing session may add, as a random walk: ten times an index's usual day.
    const WILD_DAY: f64 = 0.1;
    let closes: Vec<(usize, &Observation)> =
        days.iter().enumerate().filter(|(_, day)| day.close.is_some()).collect();
    closes.windows(2).find_map(|pair| {
        let [(_, before), (index, day)] = [pair[0], pair[1]];
        let size = spacing::close_to_close(before, day)?.abs();
        let allowed =
            || MAX_RETURN + WILD_DAY * (spacing::skipped(before, day, calendar).count() as f64).sqrt();
        (size > MAX_RETURN && size > allowed())
            .then_some((index, Rule::Leap { from: before.close?, to: day.close? }))
    })
}

/// Units that are wrong for a column as a whole, though each value could pass.
fn wrong_units(days: &[Observation], returns: &[Option<f64>]) -> Option<(&'static str, Rule)> {
    /// An annual volatility of 240%.
    const MAX_TYPICAL_RETURN: f64 = 0.15;
    /// Realized variance over the squared return is near 0.7 on real data, and noisy on a month of it.
    const USUAL_RATIO: std::ops::RangeInclusive<f64> = 0.02..=10.0;
    const LEAST_DAYS: usize = 20;
    let count = returns.iter().flatten().count();
    let typical_return = root_mean_square(returns.iter().flatten().copied());
    if count >= LEAST_DAYS / 2 && typical_return > MAX_TYPICAL_RETURN {
        return Some(("log_return", Rule::ReturnsNotDecimal(typical_return)));
    }
    let typical_rv = mean(days.iter().filter_map(|day| day.rv));
    let ratio = typical_rv / typical_return.powi(2);
    if count >= LEAST_DAYS && ratio < 1.0 / MOST_RV_SCALE && looks_like_vix(days, returns) {
        return Some(("close", Rule::ClosesOfVix));
    }
    if count >= LEAST_DAYS && ratio.is_finite() && !USUAL_RATIO.contains(&ratio) {
        // An annualised variance is 252 times too large, and a volatility about one over the typical return.
        let is_nearer_annual =
            (ratio / Frequency::default().steps_a_year).ln().abs() < (ratio * typical_return).ln().abs();
        let rule = match (ratio > 1.0, is_nearer_annual) {
            (false, _) => Rule::TooSmall(ratio),
            (true, true) => Rule::Annualised(ratio),
            (true, false) => Rule::Volatility(ratio),
        };
        return Some(("rv", rule));
    }
    let typical_bv = mean(days.iter().filter_map(|day| day.bv));
    (days.len() >= LEAST_DAYS && (typical_bv / typical_rv).ln().abs() > 2.0)
        .then_some(("bv", Rule::NotInUnitsOfRv))
}

/// VIX stays between 5 and 100 and moves by about 7% a day, where an index moves by 1%.
fn looks_like_vix(days: &[Observation], returns: &[Option<f64>]) -> bool {
    let is_level = |day: &Observation| day.close.is_some_and(|close| (5.0..100.0).contains(&close));
    days.len() >= 20
        && days.iter().all(is_level)
        && root_mean_square(returns.iter().flatten().copied()) > 0.04
}

/// How many stated returns can be held against closes a session apart, and the dates of those that differ.
pub(super) fn disagreements(rows: &[Observation], calendar: &Calendar) -> (usize, Vec<Option<Date>>) {
    let difference = |pair: &[Observation]| {
        let difference = pair[1].log_return? - spacing::close_to_close(&pair[0], &pair[1])?;
        spacing::skipped(&pair[0], &pair[1], calendar).next().is_none().then_some((pair[1].date, difference))
    };
    let compared: Vec<_> = rows.windows(2).filter_map(difference).collect();
    let apart = compared.iter().filter(|(_, difference)| difference.abs() > RETURN_ROUNDING);
    (compared.len(), apart.map(|(date, _)| *date).collect())
}

/// Reports the columns that some days lack.
pub fn report_holes(days: &[Observation], notices: &mut Notices) {
    // A close and a return stand in for each other.
    for (index, column) in Observation::NUMBERS.into_iter().enumerate().skip(2) {
        // Jumps can be tested for with `bv`, and one semivariance follows from the other.
        let has_substitute = |day: &Observation| match column {
            "rv_jump" => day.bv.is_some(),
            "rsv_up" | "rsv_down" => day.rsv_up.or(day.rsv_down).is_some(),
            _ => false,
        };
        let lacking: Vec<&Observation> =
            days.iter().filter(|day| day.values()[index].is_none() && !has_substitute(day)).collect();
        if let Some(first) = lacking.first()
            && days.iter().any(|day| day.values()[index].is_some())
        {
            notices.push(HistoryNotice::MissingValues { column, days: lacking.len(), first: first.date });
        }
    }
}
