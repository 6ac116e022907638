//! The page's frame. Every name from a user's file goes through [`escape`].

use crate::Dataset;
use crate::text::{escape, shorten};

/// The cells must already be escaped.
pub(super) fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> = rows.collect();
    let used: Vec<usize> =
        (0..header.len()).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    let head: String = used.iter().map(|&column| format!("<th>{}</th>", header[column])).collect();
    let cells =
        |row: &[String]| String::from_iter(used.iter().map(|&column| format!("<td>{}</td>", row[column])));
    let body: String = rows.iter().map(|row| format!("<tr>{}</tr>", cells(row))).collect();
    format!(r#"<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"#)
}

pub(super) fn page(title: &str, data: &Dataset, body: &str) -> String {
    let (title, inputs) = (escape(title), escape(&shorten(&data.inputs.join(", "), 300)));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <title>{title}</title><style>\n{}</style></head>\n<body><h1>{title}</h1><p>{inputs}: {}.</p>\n{body}\n<footer>{}</footer></body></html>\n",
        include_str!("style.css"),
        escape(&data.summary()),
        crate::PROGRAM
    )
}
