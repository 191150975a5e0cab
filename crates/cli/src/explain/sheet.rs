//! Sets allocations of one function side by side.

use super::lanes::{File, Lane, Lanes};
use super::rows::{Describer, Row};
use super::words::Words;
use crate::allocation::{Counts, EditKind, Selection};
use crate::codegen::annotate::Annotated;
use crate::count::{Costs, FunctionProfile};
use anyhow::{Context, Result, ensure};
use regalloc2::Output;
use serde::Serialize;
use std::collections::BTreeMap;
use tessera_regalloc::explain::Explanation;
use tessera_regalloc::options::Bytes;
use tessera_regalloc::{Choice, block_profiles};

/// One function under one or more allocators. All columns have as many rows, and an instruction is
/// on the same row in each.
#[derive(Serialize)]
pub struct Sheet {
    pub(super) name: String,
    pub(super) columns: Vec<Column>,
}

#[derive(Serialize)]
pub(super) struct Column {
    pub allocator: String,
    pub summary: String,
    /// Executed overhead if the runs were counted, and else weighted cost. The page opens on the
    /// function with the most.
    cost: f64,
    pub files: Vec<File>,
    lanes: Vec<Lane>,
    /// A row without code fills the room of another column's edit.
    pub rows: Vec<Row>,
    spans: Vec<Span>,
}

/// A value, its first lane and count of lanes, the row that puts it there and the row that ends it.
#[derive(Serialize)]
struct Span(String, usize, usize, usize, usize);

impl Sheet {
    /// Explains what each allocator made of one function.
    pub fn new<'a>(
        allocations: impl IntoIterator<Item = (&'a Selection, &'a Annotated)>,
    ) -> Result<Self> {
        Self::counted(allocations, None)
    }

    /// As [`new`](Self::new), with the function's block counts beside the estimates.
    pub fn counted<'a>(
        allocations: impl IntoIterator<Item = (&'a Selection, &'a Annotated)>,
        counted: Option<&FunctionProfile>,
    ) -> Result<Self> {
        let (mut name, mut columns) = (String::new(), Vec::new());
        for (selection, annotated) in allocations {
            annotated.listing.problem().name().clone_into(&mut name);
            let context = || format!("cannot explain what `{selection}` made of {name}");
            columns.push(Column::new(selection, annotated, counted).with_context(context)?);
        }
        align(&mut columns)?;
        Ok(Self { name, columns })
    }
}

impl Column {
    fn new(
        selection: &Selection,
        annotated: &Annotated,
        counted: Option<&FunctionProfile>,
    ) -> Result<Self> {
        let (listing, words) = (&annotated.listing, Words(annotated));
        let pipeline = match selection.choice() {
            // High bytes come from a search after the pipeline, which keeps no reasons.
            _ if selection.packs_bytes() && !listing.bank().is_plain() => None,
            _ if selection.is_fast() => None,
            Choice::Tessera(options) => Some(options.clone().with_bytes(Bytes::Whole)),
            _ => None,
        };
        let explanation = Explanation::new(listing, pipeline.as_ref())?;
        let allocation = listing.allocation().context("there is no allocation")?;
        let (function, output) = (listing.problem(), allocation.output());
        ensure!(
            counted.is_none_or(|counted| counted.fits(function)),
            "its blocks are not those that were counted; a recording of it can be explained"
        );
        let profiles = &block_profiles(function, function.env(), output)?;
        let lanes = Lanes::new(words, explanation.spans());
        let describer = Describer {
            words,
            allocation,
            explanation: &explanation,
            lanes: &lanes,
            profiles,
            counted,
        };
        let rows = describer.rows();
        let spans = explanation.spans().iter().filter_map(|span| {
            let width = listing.bank().width(listing.classes()[span.value().vreg()]);
            let ((first, count), steps) = (lanes.cover(span.place(), width)?, span.steps());
            Some(Span(words.value_name(span.value()), first, count, steps.start, steps.end))
        });
        let (spans, mut summary) = (spans.collect(), counts(&rows));
        // Among registers that alias, one save would count for each part.
        let (totals, cost) = match listing.bank().is_plain() {
            true => totals(annotated, output, counted)?,
            false => (String::new(), profiles.iter().map(|b| b.statistics().weighted_cost()).sum()),
        };
        summary += &totals;
        if pipeline.is_none() {
            summary += "; no reasons are known for this allocator";
        }
        let (allocator, files) = (selection.to_string(), lanes.files);
        Ok(Self { allocator, summary, cost, files, lanes: lanes.all, rows, spans })
    }
}

/// The rest of a column's summary, and its cost.
fn totals(
    annotated: &Annotated,
    output: &Output,
    counted: Option<&FunctionProfile>,
) -> Result<(String, f64)> {
    let function = annotated.listing.problem();
    let total = Counts::under(annotated.convention, function, function.env(), output)?;
    let mut text =
        format!(", callee-saves {}, cost {:.1}", total.callee_saves, total.weighted_cost);
    let mut cost = total.weighted_cost;
    if let Some(counted) = counted {
        let executed =
            Costs::new(function, function.env(), output, total.callee_saves).executed(counted);
        let (calls, instructions, overhead) =
            (counted.calls(), executed.instructions, executed.overhead());
        text +=
            &format!("; executed: calls {calls}, instructions {instructions}, overhead {overhead}");
        cost = overhead as f64;
    }
    Ok((text, cost))
}

fn counts(rows: &[Row]) -> String {
    let count = |kind| rows.iter().flat_map(|row| &row.costs).filter(|cost| cost.0 == kind).count();
    let [moves, spills, reloads] =
        [EditKind::Move, EditKind::Spill, EditKind::Reload].map(|kind| count(Some(kind)));
    format!("moves {moves}, spills {spills}, reloads {reloads}, stack operands {}", count(None))
}

/// Pads the columns, and marks what some column does without. A *group* is a head or an
/// instruction, with the edits before it.
fn align(columns: &mut [Column]) -> Result<()> {
    let groups: Vec<Vec<&[Row]>> = (columns.iter())
        .map(|column| column.rows.split_inclusive(|row| row.edit.is_none()).collect())
        .collect();
    let count = groups.first().map_or(0, Vec::len);
    ensure!(
        groups.iter().all(|own| own.len() == count),
        "the allocators got different instructions"
    );
    let mut layouts = vec![Vec::new(); columns.len()];
    let mut top = 0;
    for index in 0..count {
        let height = groups.iter().map(|own| own[index].len()).max().unwrap_or(0);
        for (own, layout) in groups.iter().zip(&mut layouts) {
            let marks = differences(own[index], groups.iter().map(|other| other[index]));
            let places = (top..top + own[index].len() - 1).chain([top + height - 1]);
            layout.extend(places.zip(marks));
        }
        top += height;
    }
    columns.iter_mut().zip(&layouts).for_each(|(column, layout)| spread(column, layout, top));
    Ok(())
}

/// For each row of a group, whether one of `all` has fewer of one of its costs.
fn differences<'a>(own: &[Row], all: impl Iterator<Item = &'a [Row]>) -> Vec<bool> {
    let mut marks = vec![false; own.len()];
    for other in all {
        let mut unmatched = BTreeMap::<_, isize>::new();
        for cost in other.iter().flat_map(|row| &row.costs) {
            *unmatched.entry(cost).or_default() += 1;
        }
        for (row, mark) in own.iter().zip(&mut marks) {
            for cost in &row.costs {
                let left = unmatched.entry(cost).or_default();
                *left -= 1;
                *mark |= *left < 0;
            }
        }
    }
    marks
}

/// Moves each row to its place in `layout`, which also says whether it differs.
fn spread(column: &mut Column, layout: &[(usize, bool)], height: usize) {
    for (row, &(place, differs)) in std::mem::take(&mut column.rows).into_iter().zip(layout) {
        column.rows.resize_with(place, || Row { depth: row.depth, ..Row::default() });
        column.rows.push(Row { differs, ..row });
    }
    for Span(_, _, _, start, end) in &mut column.spans {
        [*start, *end] =
            [*start, *end].map(|step| layout.get(step).map_or(height, |place| place.0));
    }
}
