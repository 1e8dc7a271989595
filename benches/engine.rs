//! Times one workload on one thread, and prints the result as JSON. `benches/run` drives it.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use smilecast::probes;

/// The median, in seconds, of at least three runs and 0.4 seconds' worth.
fn time(mut work: impl FnMut()) -> f64 {
    let (mut times, started) = (Vec::new(), Instant::now());
    while times.len() < 3 || started.elapsed() < Duration::from_millis(400) {
        let run = Instant::now();
        work();
        times.push(run.elapsed());
    }
    times.sort();
    times[times.len() / 2].as_secs_f64()
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let count = |text: &str| text.parse::<usize>().unwrap();
    let result: Value = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["kinds"] => json!(probes::kinds()),
        ["chain", name, strikes] => {
            json!({"seconds": time(probes::standard_chain(name, count(strikes), false)), "error": probes::worst_error(name)})
        }
        ["kept", name] => json!({"seconds": time(probes::standard_chain(name, 100, true))}),
        ["fit", name, path] => json!({"seconds": time(probes::fit(name, std::fs::read(path).unwrap()))}),
        ["calibrate", strikes] => json!({"seconds": time(probes::calibration(count(strikes)))}),
        ["simulate", paths, how] => {
            let mut error = 0.0;
            let seconds = time(|| error = probes::simulated_error(count(paths), how == "reduced"));
            json!({"seconds": seconds, "error": error})
        }
        _ => {
            json!({"standard chain, spx-zm-jlharg": time(probes::standard_chain("spx-zm-jlharg", 100, false))})
        }
    };
    println!("{result}");
}
