//! A comparison as one page, with its charts in SVG and no script.

use super::measures::{self, ALLOCATION_TIME, COST, Measure, OVERHEAD};
use super::{Report, overhead, table};
use crate::allocation::Executed;

/// Okabe and Ito's, which people with colour blindness can tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const WIDTH: f64 = 520.0;

/// The page.
pub fn render(report: &Report) -> String {
    let baseline = escape(&report.labels[report.baseline]);
    let keys = report.challengers().map(|(index, label)| {
        format!(
            "<span class=key style='color:{}'>● {}</span>",
            colour(report, index),
            escape(label)
        )
    });
    let charts = measures::taken(report).into_iter().map(|measure| ratio_chart(report, &measure));
    format!(
        "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n\
         <meta name=viewport content='width=device-width, initial-scale=1'>\n\
         <title>Register allocators against {baseline}</title>\n<style>\n{}</style>\n\
         <h1>Register allocators against {baseline}</h1>\n{}\
         <h2>Allocation time against code quality</h2>\n<p>{}</p>\n\
         <p>These charts show ratios to {baseline}, on a logarithmic scale. Less is better.</p>\n\
         <p>A small dot is one input, and a large dot the geometric mean.</p>\n{}\
         <h2>Ratios</h2>\n<p>A dot is the median. Where a measurement was repeated, a line spans its \
         confidence interval: 95% or more from six rounds up.</p>\n<div class=charts>\n{}</div>\n\
         <h2>Figures</h2>\n<pre>{}</pre>\n</html>\n",
        include_str!("page.css"),
        overhead_section(report),
        keys.collect::<String>(),
        trade_off_chart(report),
        charts.collect::<String>(),
        escape(&table::summary(report)),
    )
}

/// A stacked bar for each allocator, if the runs were counted.
fn overhead_section(report: &Report) -> String {
    const ROW: f64 = 42.0;
    let means = (0..report.labels.len()).map(|index| overhead::mean_shares(report, index));
    let Some(means) = means.collect::<Option<Vec<_>>>() else { return String::new() };
    let longest = means.iter().map(|shares| shares.iter().sum()).fold(1.0, f64::max);
    let baseline = escape(&report.labels[report.baseline]);
    let mut svg = String::new();
    for (index, shares) in means.iter().enumerate() {
        let (label, top) = (escape(&report.labels[index]), index as f64 * ROW + 14.0);
        let (total, ratio) =
            (shares.iter().sum::<f64>(), OVERHEAD.mean_ratio(report, index).unwrap_or(1.0));
        svg += &format!("<text y={top}>{label}: {total:.2}, or {ratio:.3} of {baseline}</text>\n");
        let mut left = 0.0;
        for ((share, part), colour) in shares.iter().zip(Executed::PARTS).zip(COLOURS) {
            let (width, y) = (share / longest * WIDTH, top + 5.0);
            svg += &format!(
                "<rect x={left:.1} y={y} width={width:.1} height=16 fill='{colour}'>\
                 <title>{part}: {share:.2}</title></rect>\n"
            );
            left += width;
        }
    }
    let keys = Executed::PARTS.iter().zip(COLOURS);
    let keys = keys
        .map(|(part, colour)| format!("<span class=key style='color:{colour}'>■ {part}</span>"));
    format!(
        "<h2>Executed overhead</h2>\n<p>{}</p>\n{}",
        keys.collect::<String>(),
        figure("for each 100 instructions, mean over the inputs", means.len() as f64 * ROW, &svg)
    )
}

/// A logarithmic axis for ratios, which always shows 1.
struct Axis {
    exponents: (f64, f64),
    pixels: (f64, f64),
}

impl Axis {
    fn new(ratios: impl Iterator<Item = f64>, pixels: (f64, f64)) -> Self {
        let widen = |(low, high): (f64, f64), next: f64| (low.min(next), high.max(next));
        let (low, high) = ratios.map(f64::log2).fold((0.0, 0.0), widen);
        let margin = ((high - low) * 0.08).max(0.05);
        Self { exponents: (low - margin, high + margin), pixels }
    }

    fn place(&self, ratio: f64) -> f64 {
        let share = (ratio.log2() - self.exponents.0) / (self.exponents.1 - self.exponents.0);
        (self.pixels.0 + share * (self.pixels.1 - self.pixels.0)).round()
    }

    /// Each grid line's place, class and label.
    fn ticks(&self) -> impl Iterator<Item = (f64, &'static str, String)> {
        let (low, high) = self.exponents;
        let step = ((high - low) / 6.0).log2().ceil().exp2();
        ((low / step).ceil() as i32..=(high / step).floor() as i32).map(move |index| {
            let ratio = (f64::from(index) * step).exp2();
            (self.place(ratio), if index == 0 { "one" } else { "grid" }, format!("{ratio:.2}"))
        })
    }

    fn vertical_grid(&self, bottom: f64) -> String {
        let line = |(x, class, label)| {
            format!(
                "<line class={class} x1={x} x2={x} y1=0 y2={bottom} />\
                 <text x={x} y={} text-anchor=middle>{label}</text>\n",
                bottom + 15.0
            )
        };
        self.ticks().map(line).collect()
    }
}

/// A row for each input and one for the mean, with a dot for each allocator.
fn ratio_chart(report: &Report, measure: &Measure) -> String {
    const LEFT: f64 = 150.0;
    let row_height = 10.0 + 7.0 * report.challengers().count() as f64;
    let top = |row: usize| row as f64 * row_height;
    let mut dots = Vec::new();
    for (lane, (index, _)) in report.challengers().enumerate() {
        let y = |row| top(row) + 8.0 + 7.0 * lane as f64;
        for (row, input) in report.inputs.iter().enumerate() {
            let ratio = measure.ratio(report, input, index);
            dots.extend(ratio.map(|ratio| (index, y(row), [ratio.low, ratio.median, ratio.high])));
        }
        let mean = measure.mean_ratio(report, index);
        dots.extend(mean.map(|mean| (index, y(report.inputs.len()), [mean; 3])));
    }
    let axis = Axis::new(dots.iter().flat_map(|dot| dot.2), (LEFT, WIDTH - 16.0));
    let bottom = top(report.inputs.len() + 1);
    let mut svg = axis.vertical_grid(bottom);
    let names = report.inputs.iter().map(|input| ("input", short_name(&input.path)));
    for (row, (class, name)) in names.chain([("mean", "geometric mean".into())]).enumerate() {
        let (x, y) = (LEFT - 8.0, top(row) + row_height / 2.0 + 4.0);
        svg += &format!("<text class={class} x={x} y={y} text-anchor=end>{name}</text>\n");
    }
    for (index, y, ratios) in dots {
        let ([low, x, high], colour) = (ratios.map(|r| axis.place(r)), colour(report, index));
        svg += &format!("<line x1={low} x2={high} y1={y} y2={y} stroke='{colour}' />");
        svg += &dot((x, y), 3.5, colour, &format!("{}: {:.3}", report.labels[index], ratios[1]));
    }
    figure(measure.title, bottom + 22.0, &svg)
}

fn trade_off_chart(report: &Report) -> String {
    const LEFT: f64 = 50.0;
    const BOTTOM: f64 = 300.0;
    let quality = if overhead::is_counted(report) { OVERHEAD } else { COST };
    let measures = [&ALLOCATION_TIME, &quality];
    let mut dots = Vec::new();
    for (index, label) in report.labels.iter().enumerate() {
        for input in &report.inputs {
            let ratios = measures.map(|m| Some(m.ratio(report, input, index)?.median));
            dots.push((index, ratios, 2.5, format!("{label} on {}", input.path)));
        }
        let means = measures.map(|measure| measure.mean_ratio(report, index));
        dots.push((index, means, 6.0, label.clone()));
    }
    let across = Axis::new(dots.iter().filter_map(|dot| dot.1[0]), (LEFT, WIDTH - 16.0));
    let up = Axis::new(dots.iter().filter_map(|dot| dot.1[1]), (BOTTOM, 10.0));
    let mut svg = across.vertical_grid(BOTTOM);
    for (y, class, label) in up.ticks() {
        svg += &format!("<line class={class} x1={LEFT} x2={WIDTH} y1={y} y2={y} />");
        svg += &format!("<text x={LEFT} y={y} dx=-6 dy=4 text-anchor=end>{label}</text>\n");
    }
    for (index, ratios, radius, title) in dots {
        let [Some(time), Some(cost)] = ratios else { continue };
        let title = format!("{title}: time {time:.2}, {} {cost:.2}", quality.heading);
        svg += &dot((across.place(time), up.place(cost)), radius, colour(report, index), &title);
    }
    figure(&format!("{} (up) by allocation time (across)", quality.title), BOTTOM + 22.0, &svg)
}

fn dot((x, y): (f64, f64), radius: f64, colour: &str, title: &str) -> String {
    let title = escape(title);
    format!("<circle cx={x} cy={y} r={radius} fill='{colour}'><title>{title}</title></circle>\n")
}

fn figure(caption: &str, height: f64, svg: &str) -> String {
    format!(
        "<figure><figcaption>{caption}</figcaption>\n<svg role=img aria-label=\"{caption}\" \
         width={WIDTH} viewBox='0 0 {WIDTH} {height}'>\n{svg}</svg></figure>\n"
    )
}

fn colour(report: &Report, allocator: usize) -> &'static str {
    let lane = report.challengers().position(|(index, _)| index == allocator);
    lane.map_or("#59636e", |lane| COLOURS[lane % COLOURS.len()])
}

/// The start of the file's own name, escaped.
fn short_name(path: &str) -> String {
    escape(&path.rsplit('/').next().unwrap_or(path).chars().take(22).collect::<String>())
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
