//! Ticks and bars: their cleaning, their length, their stamps, and the sessions that they fall in.

use serde_json::{Value, json};

use crate::support::*;

fn measures(query: &str, prices: impl AsRef<[u8]>) -> Value {
    Server::start().upload(&format!("/v1/realized-measures?{query}"), prices).json(200)
}

fn clock(minute: i32) -> String {
    format!("{:02}:{:02}", minute / 60, minute % 60)
}

/// A price that moves by 0.1% every five minutes of the session, and by 1% outside it.
fn level(minute: i32) -> f64 {
    let size = if (570..=960).contains(&minute) { 0.001 } else { 0.01 };
    100.0 * f64::exp(size * f64::from(minute / 5 % 2))
}

#[test]
fn long_bars_are_sampled_at_their_own_spacing() {
    let reply = measures("", file("bars_30min.csv"));
    // From the closes alone it is 6.01e-5; the first bar's own move adds the rest.
    assert_near(&reply["results"][0]["bv"], 6.0915e-5, 5e-9);
    assert_near(&measures("columns=open:", file("bars_30min.csv"))["results"][0]["bv"], 6.01e-5, 5e-8);
    assert_eq!(
        (column(&reply, "intervals"), column(&reply, "rv_jump")),
        (vec![json!(13); 2], vec![json!(0.0); 2])
    );
    assert!(notices(&reply, "sparse_prices"));
}

#[test]
fn the_first_bar_counts_from_its_open() {
    let day = &measures("", file("bars_stamped_at_open.csv"))["results"][0];
    assert_near(&day["rv"], 1.1133e-4, 5e-9);
    assert_eq!(day["intervals"], 78);
}

#[test]
fn bars_give_one_result_whichever_end_is_stamped_and_whatever_hours_surround_them() {
    for (first, last) in [(570, 960), (240, 1200)] {
        for shift in [0, 5] {
            let bar = |start: i32| {
                format!("2024-03-12 {},{},{}\n", clock(start + shift), level(start), level(start + 5))
            };
            let bars: String = (first..last).step_by(5).map(bar).collect();
            let reply = measures("", format!("time,open,close\n{bars}"));
            let day = &reply["results"][0];
            assert_near(&day["rv"], 78e-6, 1e-15);
            assert!(
                day["intervals"] == 78 && day["close"] == level(960) && !notices(&reply, "bar_stamp_assumed"),
                "{reply}"
            );
        }
    }
    let closes: String = (570..960)
        .step_by(5)
        .map(|start| format!("2024-03-12 {},{}\n", clock(start), level(start + 5)))
        .collect();
    assert!(notices(&measures("", format!("time,close\n{closes}")), "first_bar_lost"));
}

#[test]
fn a_half_day_ends_early_and_a_holiday_has_no_row() {
    let half_day = String::from_utf8(file("half_day.csv")).unwrap();
    let earlier = |day: &str| half_day.split_once('\n').unwrap().1.replace("11-29", day);
    let prices = format!("{half_day}{}{}", earlier("11-28"), earlier("11-26"));
    let reply = measures("", &prices);
    assert_eq!(column(&reply, "date"), ["2024-11-26", "2024-11-29"]);
    let day = &reply["results"][1];
    assert_near(&day["rv"], 6.116e-5, 5e-9);
    // The 27th is missing, so there is no one-day return.
    assert!(day["intervals"] == 42 && day["close"] == 4937.03 && day["log_return"].is_null(), "{day}");
    assert!(notices(&reply, "closed_days") && notices(&reply, "gaps"));
    assert_eq!(column(&measures("calendar=weekdays", &prices), "intervals"), [78; 3]);
}

#[test]
fn prices_in_another_zone_are_noticed() {
    let chicago: String = (570..=960)
        .step_by(5)
        .map(|minute| format!("2024-03-12 {},{}\n", clock(minute - 60), level(minute)))
        .collect();
    assert!(notices(&measures("", format!("time,price\n{chicago}")), "partial_days"));
}

#[test]
fn cleaning_removes_each_kind_of_bad_tick_and_counts_it() {
    let good: String = (570..=960)
        .step_by(5)
        .map(|minute| format!("2024-03-12 {},{}\n", clock(minute), level(minute)))
        .collect();
    let bad = "2024-03-12 09:29,50\n2024-03-12 16:01,50\n2024-03-12 11:01,0\n2024-03-12 11:02,\n\
               2024-03-12 12:00,90\n2024-03-12 12:00,110\n2024-03-12 13:04,150\n";
    let [clean, dirty] = ["", bad].map(|more| measures("every_ticks=1", format!("time,price\n{good}{more}")));
    assert_eq!(dirty["results"], clean["results"]);
    let counts = ["read", "outside_session", "non_positive", "same_timestamp", "outliers"]
        .map(|key| &dirty["cleaning"][key]);
    assert_eq!(counts, [86, 2, 2, 2, 1]);
}

#[test]
fn stamps_just_off_the_grid_are_on_it() {
    let bars = |late: f64| {
        let row = |minute: i32| {
            format!("2024-03-12 {}:{:06.3},{}\n", clock(minute), late * f64::from(minute % 7), level(minute))
        };
        measures("", format!("time,price\n{}", (570..=960).step_by(5).map(row).collect::<String>()))["results"].clone()
    };
    assert_eq!(bars(0.05), bars(0.0));
}

#[test]
fn holes_and_filled_prices_are_reported() {
    let day = |price: fn(i32) -> Option<f64>| {
        let row = |minute| Some(format!("2024-03-12 {},{}\n", clock(minute), price(minute)?));
        measures("", format!("time,price\n{}", (570..=960).filter_map(row).collect::<String>()))
    };
    assert!(notices(&day(|minute| (!(660..840).contains(&minute)).then(|| level(minute))), "session_holes"));
    assert!(notices(&day(|minute| Some(level(minute - minute % 15))), "filled_prices"));
    assert_eq!(day(|minute| Some(level(minute)))["warnings"], json!([]));
}
