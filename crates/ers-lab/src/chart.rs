//! Line charts with two logarithmic axes, as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Error;

/// Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 0, 0),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Outlines in pixels around a point: disc, square, triangle, diamond, inverted triangle, cross.
const MARKERS: [&[(i32, i32)]; 6] = [
    &[
        (-2, -4),
        (2, -4),
        (4, -2),
        (4, 2),
        (2, 4),
        (-2, 4),
        (-4, 2),
        (-4, -2),
    ],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (6, 4), (-6, 4)],
    &[(0, -6), (5, 0), (0, 6), (-5, 0)],
    &[(0, 6), (6, -4), (-6, -4)],
    &[
        (0, -2),
        (6, -6),
        (2, 0),
        (6, 6),
        (0, 2),
        (-6, 6),
        (-2, 0),
        (-6, -6),
    ],
];

const FONT: &str = "sans-serif";
const PLOT_SIZE: (u32, u32) = (720, 560);
const HEADER_HEIGHT: u32 = 64;
const LEGEND_ROW: i32 = 24;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

#[derive(Clone, Copy, Debug)]
struct Point {
    x: f64,
    y: f64,
    error: f64,
}

/// One line of a chart and its entry in the legend.
#[derive(Clone, Debug)]
pub struct Series {
    label: String,
    colour: usize,
    marker: usize,
    points: Vec<Point>,
}

impl Series {
    /// A line with no points yet, in the first colour and with the first marker.
    pub fn new(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            colour: 0,
            marker: 0,
            points: Vec::new(),
        }
    }

    /// Picks one of seven colours that a colour-blind reader can tell apart. Indices wrap around.
    #[must_use]
    pub fn colour(mut self, index: usize) -> Self {
        self.colour = index % COLOURS.len();
        self
    }

    /// Picks one of six marker shapes. Indices wrap around.
    #[must_use]
    pub fn marker(mut self, index: usize) -> Self {
        self.marker = index % MARKERS.len();
        self
    }

    /// Appends a point with a bar from `y - error` to `y + error`, cut off at the axis.
    pub fn point_with_error(&mut self, x: f64, y: f64, error: f64) {
        self.points.push(Point { x, y, error });
    }

    fn shape(&self) -> Polygon<(i32, i32)> {
        Polygon::new(MARKERS[self.marker], COLOURS[self.colour].filled())
    }
}

/// A chart with its legend on the right.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    subtitle: String,
    x_label: String,
    y_label: String,
    series: Vec<Series>,
}

impl Chart {
    /// An empty chart.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.to_owned(),
            subtitle: String::new(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            series: Vec::new(),
        }
    }

    /// Sets a line of smaller text under the title.
    #[must_use]
    pub fn subtitle(mut self, text: &str) -> Self {
        text.clone_into(&mut self.subtitle);
        self
    }

    /// Adds a line.
    pub fn add(&mut self, series: Series) {
        self.series.push(series);
    }

    /// Draws the chart. It needs at least one point, and every coordinate must be above zero.
    pub fn to_svg(&self) -> Result<String, Error> {
        if self.points().next().is_none() {
            return Err(Error::Chart("it has no points".to_owned()));
        }
        let drawable = |value: f64| (1e-100..1e100).contains(&value);
        let misfit =
            |p: &&Point| !(drawable(p.x) && drawable(p.y) && (0.0..1e100).contains(&p.error));
        if let Some(Point { x, y, error }) = self.points().find(misfit) {
            return Err(Error::Chart(format!(
                "it has the point ({x}, {y} ± {error})"
            )));
        }
        // Without font metrics, nine pixels a character is a safe width at the legend's size.
        let label_chars = self.series.iter().map(|s| s.label.chars().count()).max();
        let width = PLOT_SIZE.0 + 60 + 9 * label_chars.unwrap_or(0) as u32;
        let height = PLOT_SIZE
            .1
            .max(LEGEND_ROW as u32 * (self.series.len() as u32 + 1));
        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (width, HEADER_HEIGHT + height));
        self.draw(root.into_drawing_area())
            .map_err(|error| Error::Chart(error.to_string()))?;
        Ok(svg)
    }

    fn points(&self) -> impl Iterator<Item = &Point> {
        self.series.iter().flat_map(|series| &series.points)
    }

    fn draw(&self, root: Area<'_>) -> Drawn {
        root.fill(&WHITE)?;
        root.draw_text(&self.title, &(FONT, 24).into(), (20, 14))?;
        root.draw_text(&self.subtitle, &(FONT, 16).into(), (20, 44))?;
        let (_, body) = root.split_vertically(HEADER_HEIGHT);
        let (plot, legend) = body.split_horizontally(PLOT_SIZE.0);
        self.draw_plot(&plot)?;
        self.draw_legend(&legend)?;
        root.present()
    }

    fn draw_plot(&self, area: &Area<'_>) -> Drawn {
        let xs = decades(self.points().map(|p| p.x));
        let ys = decades(
            self.points()
                .flat_map(|p| [p.y - p.error, p.y, p.y + p.error]),
        );
        let bottom = ys.start;
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .margin_right(24)
            .x_label_area_size(52)
            .y_label_area_size(72)
            .build_cartesian_2d(xs.log_scale(), ys.log_scale())?;
        chart
            .configure_mesh()
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .x_labels(12)
            .y_labels(12)
            .x_label_formatter(&power_of_ten)
            .y_label_formatter(&power_of_ten)
            .label_style((FONT, 19))
            .axis_desc_style((FONT, 19))
            .bold_line_style(RGBColor(205, 205, 205))
            .light_line_style(RGBColor(240, 240, 240))
            .draw()?;
        for series in &self.series {
            let colour = COLOURS[series.colour];
            let line = || series.points.iter().map(|p| (p.x, p.y));
            chart.draw_series([PathElement::new(
                Vec::from_iter(line()),
                colour.stroke_width(2),
            )])?;
            chart.draw_series(line().map(|at| EmptyElement::at(at) + series.shape()))?;
            chart.draw_series(series.points.iter().filter(|p| p.error > 0.0).map(|p| {
                let low = (p.y - p.error).max(bottom);
                ErrorBar::new_vertical(p.x, low, p.y, p.y + p.error, colour, 8)
            }))?;
        }
        Ok(())
    }

    fn draw_legend(&self, area: &Area<'_>) -> Drawn {
        let text = TextStyle::from((FONT, 17)).pos(Pos::new(HPos::Left, VPos::Center));
        for (row, series) in (1..).zip(&self.series) {
            let y = row * LEGEND_ROW;
            let stroke = COLOURS[series.colour].stroke_width(2);
            area.draw(&PathElement::new([(0, y), (36, y)], stroke))?;
            area.draw(&(EmptyElement::at((18, y)) + series.shape()))?;
            area.draw_text(&series.label, &text, (46, y))?;
        }
        Ok(())
    }
}

/// The narrowest range between powers of ten that holds every value above zero.
fn decades(values: impl Iterator<Item = f64>) -> Range<f64> {
    let logs = values.filter(|value| *value > 0.0).map(f64::log10);
    let (low, high) = logs.fold((f64::MAX, f64::MIN), |(low, high), log| {
        (low.min(log), high.max(log))
    });
    let (low, high) = (low.floor(), high.ceil().max(low.floor() + 1.0));
    // The margin keeps the outermost ticks inside the range despite rounding.
    10f64.powf(low) * 0.999..10f64.powf(high) * 1.001
}

/// `10⁶` for a power of ten, and nothing for the ticks between.
fn power_of_ten(value: &f64) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let exponent = value.log10();
    if (exponent - exponent.round()).abs() > 1e-6 {
        return String::new();
    }
    let digits = (exponent.round() as i32).to_string();
    let raise = |c: char| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(digits.chars().map(raise)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chart(label: &str, points: &[(f64, f64, f64)]) -> Result<String, Error> {
        let mut series = Series::new(label);
        for &(x, y, error) in points {
            series.point_with_error(x, y, error);
        }
        let mut chart = Chart::new("title", "x", "y");
        chart.add(series);
        chart.to_svg()
    }

    #[test]
    fn axes_are_labelled_at_every_power_of_ten() {
        let svg = chart("line", &[(1e2, 0.002, 0.0), (1e10, 0.5, 0.0)]).unwrap();
        for label in ["10²", "10⁷", "10¹⁰", "10⁻³", "10⁻¹", "10⁰"] {
            assert!(svg.contains(label), "{label}");
        }
    }

    #[test]
    fn labels_stay_text() {
        let svg = chart("<script>&", &[(1.0, 1.0, 0.0)]).unwrap();
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<script>"));
    }

    #[test]
    fn an_error_bar_may_reach_below_zero() {
        let lines = |error| {
            chart("line", &[(5.0, 2.0, error)])
                .unwrap()
                .matches("<line")
                .count()
        };
        assert_eq!(lines(3.0), lines(0.0) + 3);
    }

    #[test]
    fn what_a_logarithmic_axis_cannot_show_is_refused() {
        assert!(chart("line", &[]).is_err());
        for point in [(0.0, 1.0, 0.0), (1.0, f64::NAN, 0.0), (1.0, 1.0, -1.0)] {
            assert!(chart("line", &[point]).is_err(), "{point:?}");
        }
    }
}
