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

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let assets = assets![
        "style.css",
        "icon.svg",
        "main.js",
        "api.js",
        "dom.js",
        "charts.js",
        "table.js",
        "surface.js",
        "chain.js",
        "fit.js",
        "vendor/plotly.min.js",
        "vendor/LICENSE"
    ];
    assets.into_iter().fold(Router::new(), |router, (path, bytes)| {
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
