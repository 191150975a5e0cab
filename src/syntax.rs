//! The lines and words that bank files and problem files are made of.

use alloc::string::{String, ToString};
use core::fmt::{self, Display};

/// A fault in a bank file or a problem file. It displays as the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    line: usize,
    cause: String,
}

impl ParseError {
    pub(crate) fn new(line: usize, cause: impl Display) -> Self {
        Self { line, cause: cause.to_string() }
    }

    /// The number of the line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// What is wrong there.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl Display for ParseError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}: {}", self.line, self.cause)
    }
}

impl core::error::Error for ParseError {}

pub(crate) type Result<T> = core::result::Result<T, ParseError>;

/// Checks that `text` starts with `tessera KIND VERSION`, and returns its other lines, without
/// comments and without those that are blank.
pub(crate) fn open<'a>(
    text: &'a str,
    kind: &str,
    version: usize,
) -> Result<impl Iterator<Item = Line<'a>> + use<'a>> {
    let text = text.trim_start_matches('\u{feff}');
    let lines = text.lines().flat_map(|line| line.split('\r')).zip(1..);
    let mut lines = lines
        .map(|(line, number)| Line { number, rest: line.split('#').next().unwrap_or("").trim() })
        .filter(|line| !line.rest.is_empty());
    let mut first = lines.next().unwrap_or(Line { number: 1, rest: "" });
    if !(first.eat("tessera") && first.eat(kind)) {
        return first.fail(format_args!("a {kind} file starts with `tessera {kind} {version}`"));
    }
    let found = first.number("a version", usize::MAX)?;
    if found != version {
        return first.fail(format_args!(
            "this is a {kind} file of version {found}; this Tessera reads version {version}"
        ));
    }
    first.end().map(|()| lines)
}

/// What is left of a line. It iterates over its tokens: words, `->` and other single characters.
#[derive(Clone)]
pub(crate) struct Line<'a> {
    pub number: usize,
    pub rest: &'a str,
}

pub(crate) fn is_word(token: &str) -> bool {
    token.chars().all(|letter| letter.is_alphanumeric() || "_.-".contains(letter))
}

impl<'a> Iterator for Line<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let token = self.peek()?;
        self.rest = self.rest[token.len()..].trim_start();
        Some(token)
    }
}

impl<'a> Line<'a> {
    pub fn peek(&self) -> Option<&'a str> {
        let rest = self.rest;
        let ends_word = |&(at, letter): &(usize, char)| {
            rest[at..].starts_with("->") || !is_word(&rest[at..at + letter.len_utf8()])
        };
        let length = match rest.char_indices().find(ends_word) {
            Some((0, '-')) => 2,
            Some((0, letter)) => letter.len_utf8(),
            Some((end, _)) => end,
            None => rest.len(),
        };
        (length > 0).then(|| &rest[..length])
    }

    /// Takes the next token if it is `token`.
    pub fn eat(&mut self, token: &str) -> bool {
        self.peek() == Some(token) && self.next().is_some()
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { self.expected(format_args!("`{token}`")) }
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str> {
        self.read(what, |token| Some(token).filter(|token| is_word(token)))
    }

    /// Reads a number of at most `largest`.
    pub fn number(&mut self, what: &str, largest: usize) -> Result<usize> {
        let number = self.read(what, decimal)?;
        if number > largest {
            return self.fail(format_args!("{number} is too large for {what}; at most {largest}"));
        }
        Ok(number)
    }

    pub fn power_of_two(&mut self, what: &str, largest: usize) -> Result<usize> {
        match self.number(what, largest)? {
            number if number.is_power_of_two() => Ok(number),
            number => self.fail(format_args!("{what} is a power of two, which {number} is not")),
        }
    }

    /// Takes the next token if `understand` makes something of it.
    pub fn read<T>(&mut self, what: &str, understand: impl Fn(&'a str) -> Option<T>) -> Result<T> {
        let Some(meaning) = self.peek().and_then(understand) else { return self.expected(what) };
        self.next();
        Ok(meaning)
    }

    pub fn end(&self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { self.expected("the end of the line") }
    }

    pub fn expected<T>(&self, what: impl Display) -> Result<T> {
        match self.peek() {
            Some(token) => {
                self.fail(format_args!("expected {what}, found `{}`", token.escape_debug()))
            }
            None => self.fail(format_args!("expected {what}, found the end of the line")),
        }
    }

    pub fn fail<T>(&self, cause: impl Display) -> Result<T> {
        Err(ParseError::new(self.number, cause))
    }
}

/// The number that `digits` spell, without a sign or leading zeros.
pub(crate) fn decimal(digits: &str) -> Option<usize> {
    digits.parse().ok().filter(|_| digits == "0" || !digits.starts_with(['0', '+']))
}
