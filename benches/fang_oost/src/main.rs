//! The standard chain under Heston's model with fang_oost_option: prints the median time and the calls as JSON.

use std::time::Instant;

use fang_oost_option::option_pricing::fang_oost_call_price;
use num_complex::Complex64;
use rayon::prelude::*;

const CALENDAR_DAYS: [f64; 10] = [7.0, 14.0, 30.0, 61.0, 91.0, 122.0, 182.0, 243.0, 304.0, 365.0];
const RATE: f64 = 0.02;

fn heston_mgf(z: Complex64, years: f64) -> Complex64 {
    let (v0, kappa, theta, xi, rho) = (0.0175, 1.5768, 0.0398, 0.5751, -0.5711);
    let drag = kappa - z * rho * xi;
    let root = (drag * drag - (z * z - z) * xi * xi).sqrt();
    let (ratio, decay) = ((drag - root) / (drag + root), (-root * years).exp());
    let level = ((drag - root) * years - 2.0 * ((1.0 - ratio * decay) / (1.0 - ratio)).ln()) * kappa * theta;
    let slope = (drag - root) * (1.0 - decay) / (1.0 - ratio * decay);
    (z * RATE * years + (level + slope * v0) / (xi * xi)).exp()
}

fn chain(strikes: &[f64]) -> Vec<f64> {
    let expiry = |days: f64| -> Vec<f64> {
        // The range is the caller's to choose, and this one was tuned for 256 terms.
        let years = days / 365.0;
        let max_strike = 100.0 * (0.3 + 3.2 * years.sqrt()).exp();
        fang_oost_call_price(256, 100.0, strikes, max_strike, RATE, years, move |z| heston_mgf(*z, years)).map(|call| call.value).collect()
    };
    CALENDAR_DAYS.into_iter().flat_map(expiry).collect()
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let strikes: Vec<f64> = (0..100).map(|step| 80.0 + 40.0 * f64::from(step) / 99.0).collect();
    let time = |_| {
        let started = Instant::now();
        std::hint::black_box(chain(&strikes));
        started.elapsed()
    };
    let mut times: Vec<_> = (0..31).map(time).collect();
    times.sort();
    println!(r#"{{"seconds": {}, "calls": {:?}}}"#, times[15].as_secs_f64(), chain(&strikes));
}
