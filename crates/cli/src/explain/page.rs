//! An explanation as one self-contained page. Its script draws only the rows in view.

use super::Sheet;
use anyhow::Result;

/// The page. All that comes from the input is in one JSON element, which the script shows as text.
pub fn render(sheets: &[Sheet]) -> Result<String> {
    // Without `<`, nothing in the data can end its element or open a comment.
    let data = serde_json::to_string(sheets)?.replace('<', "\\u003c");
    Ok(format!(
        "{}<style>\n{}</style>\n<script type=application/json id=data>{data}</script>\n\
         <script>\n{}{}</script>\n",
        include_str!("page.html"),
        include_str!("page.css"),
        include_str!("draw.js"),
        include_str!("page.js"),
    ))
}
