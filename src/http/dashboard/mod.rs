//! The dashboard's files, embedded in the binary. It uses only the public API.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Nothing is loaded from elsewhere, and no text can become a script. Plotly writes its own styles.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! assets {
    ($($name:literal),* $(,)?) => {
        [("/", &include_bytes!("index.html")[..]), $((concat!("/assets/", $name), &include_bytes!($name)[..])),*]
    };
}

/// The routes that serve the dashboard's page, its assets and its sample files.
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let assets = assets![
        "style.css",
        "icon.svg",
        "api.js",
        "book.js",
        "catalogue.js",
        "chain.js",
        "charts.js",
        "csv.js",
        "dom.js",
        "history.js",
        "main.js",
        "options.js",
        "path.js",
        "quotes.js",
        "relief.js",
        "reports.js",
        "roll.js",
        "smile.js",
        "status.js",
        "surface.js",
        "table.js",
        "upload.js",
        "vendor/plotly.min.js",
        "vendor/LICENSE"
    ];
    let samples: [(&str, &[u8]); 3] = [
        ("/assets/samples/chain.csv", include_bytes!("../../../examples/desk.csv")),
        ("/assets/samples/daily.csv", include_bytes!("../../../examples/daily.csv")),
        ("/assets/samples/quotes.csv", include_bytes!("../../../examples/quotes.csv")),
    ];
    assets.into_iter().chain(samples).fold(Router::new(), |router, (path, bytes)| {
        let kind = match path.rsplit('.').next() {
            Some("/") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        };
        router.route(
            path,
            get(async move || {
                ([(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, POLICY)], bytes)
            }),
        )
    })
}
