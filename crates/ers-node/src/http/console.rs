//! The web console's files. They hold nothing secret, so they need no token.

use axum::http::header;

use super::access::Routes;

/// The page may load only these files and call only this node, and no text can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'; \
                      trusted-types 'none'";

macro_rules! files {
    ($($content_type:literal: $($name:literal),+;)+) => {
        &[
            ("/", "text/html; charset=utf-8", include_str!("../../console/index.html")),
            $($((
                concat!("/console/", $name),
                $content_type,
                include_str!(concat!("../../console/", $name)),
            ),)+)+
        ]
    };
}

/// Each file's path, type and text.
const FILES: &[(&str, &str, &str)] = files! {
    "image/svg+xml": "icon.svg";
    "text/css; charset=utf-8": "theme.css", "layout.css", "figures.css";
    "text/javascript; charset=utf-8":
        "main.js", "api.js", "dom.js", "text.js", "marks.js", "summary.js", "network.js", "pasted.js",
        "links.js", "charts.js", "ledger.js", "desk.js", "results.js", "vitals.js";
};

pub(super) fn routes(others: Routes) -> Routes {
    FILES
        .iter()
        .fold(others, |routes, &(path, content_type, text)| {
            let headers = [
                (header::CONTENT_TYPE, content_type),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::REFERRER_POLICY, "same-origin"),
            ];
            routes.public(path, move || std::future::ready((headers, text)))
        })
}
