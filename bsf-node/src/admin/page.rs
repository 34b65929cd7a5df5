//! The status page. It is whole without its script, which only fetches it again.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::{Response, response};
use hyper::StatusCode;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderValue};
use sha2::{Digest, Sha256};

use super::status::Status;
use super::tables::{Cell, Kind, Table};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// The browser runs that script, applies that style, and loads nothing from elsewhere.
static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let [style, script] = [STYLE, SCRIPT].map(|source| BASE64_STANDARD.encode(Sha256::digest(source)));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; connect-src 'self'; img-src data:"
    );
    policy.try_into().expect("base64 fits a header")
});

pub(super) fn respond(status: &Status) -> Response {
    let mut page = response(StatusCode::OK, "text/html; charset=utf-8", render(status));
    page.headers_mut().insert(CONTENT_SECURITY_POLICY, POLICY.clone());
    page
}

fn render(status: &Status) -> String {
    let host = escape(&status.host);
    let fact = |(name, value): &(&str, Cell)| format!("<div><dt>{name}</dt>{}</div>", element("dd", value));
    let facts: String = status.summary().iter().map(fact).collect();
    let tables: String = status.tables().iter().map(table).collect();
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{host} - bsf-node</title>
<link rel="icon" href="data:,">
<style>{STYLE}</style>
<p id="lost" role="alert" hidden>The node does not answer. This is what it last showed.</p>
<main><h1>{host}</h1><dl>{facts}</dl>
{tables}</main>
<footer><a href="status">JSON</a> <a href="metrics">Metrics</a></footer>
<script>{SCRIPT}</script>
</html>
"#
    )
}

fn table(table: &Table) -> String {
    let heading = |(index, name): (usize, &&str)| {
        element(
            "th",
            &Cell { text: name.to_string(), kind: if table.is_numeric(index) { Kind::Number } else { Kind::Text } },
        )
    };
    let head: String = table.columns.iter().enumerate().map(heading).collect();
    let row =
        |row: &Vec<Cell>| format!("<tr>{}</tr>\n", row.iter().map(|cell| element("td", cell)).collect::<String>());
    let rows: String = table.rows.iter().map(row).collect();
    let content = format!("<table><thead><tr>{head}</tr></thead><tbody>\n{rows}</tbody></table>");
    format!("<h2>{}</h2>\n<div class=\"table\">{content}</div>\n", table.title)
}

fn element(tag: &str, cell: &Cell) -> String {
    let class = match cell.kind {
        Kind::Text => "",
        Kind::Number => " class=\"number\"",
        Kind::Good => " class=\"good\"",
        Kind::Bad => " class=\"bad\"",
    };
    format!("<{tag}{class}>{}</{tag}>", escape(&cell.text))
}

fn escape(text: &str) -> String {
    quick_xml::escape::escape(text::safe(text)).into_owned()
}
