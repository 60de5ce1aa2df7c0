//! Plots over time, as inline SVG.

use maud::{Markup, html};

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 232.0;
const LEFT: f64 = 60.0;
const RIGHT: f64 = WIDTH - 18.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 26.0;

/// How a series is drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    /// A line.
    Solid,
    /// A dashed line, for a bound.
    Dashed,
    /// The area below a line. Later ones cover earlier ones.
    Filled,
}

/// One line of a plot.
pub struct Series {
    /// Its name in the legend.
    pub name: String,
    /// Its CSS colour.
    pub colour: String,
    /// How it is drawn.
    pub stroke: Stroke,
    /// Seconds and values.
    pub points: Vec<(f64, f64)>,
}

/// The axes of a plot.
pub struct Axes {
    /// Where the time axis ends.
    seconds: f64,
    /// Where the value axis ends.
    top: f64,
    /// The distance between its marks.
    step: f64,
    label: fn(f64) -> String,
}

impl Axes {
    /// Axes that reach `seconds` and at least `top`, whose values `label` prints.
    pub fn new(seconds: f64, top: f64, label: fn(f64) -> String) -> Self {
        let top = top.max(1.0);
        let step = round_step(top / 5.0);
        Self {
            seconds: seconds.max(1e-3),
            top: (top / step).ceil() * step,
            step,
            label,
        }
    }

    /// Axes that hold all of `series`.
    pub fn around(seconds: f64, series: &[Series], label: fn(f64) -> String) -> Self {
        let values = series.iter().flat_map(|series| &series.points);
        Self::new(seconds, values.map(|p| p.1).fold(0.0, f64::max), label)
    }

    /// Axes that end exactly at `top`, for a picture.
    pub fn exact(seconds: f64, top: f64, label: fn(f64) -> String) -> Self {
        let (top, step) = (top.max(1.0), top.max(1.0) / 4.0);
        Self {
            top,
            step,
            ..Self::new(seconds, top, label)
        }
    }

    fn x(&self, seconds: f64) -> f64 {
        tenths(LEFT + (RIGHT - LEFT) * seconds / self.seconds)
    }

    fn y(&self, value: f64) -> f64 {
        tenths(BOTTOM - (BOTTOM - TOP) * value / self.top)
    }

    /// Draws `series`, with a legend.
    pub fn plot(&self, title: &str, series: &[Series]) -> Markup {
        let lines = html! { @for series in series { (self.line(series)) } };
        let legend = html! {
            @for series in series { (key(&series.name, &series.colour, series.stroke)) }
        };
        self.figure(title, lines, legend)
    }

    /// Stretches the image at `uri` over the plot, up to the time `until`.
    pub fn picture(&self, title: &str, uri: &str, until: f64, legend: Markup) -> Markup {
        let width = tenths(self.x(until) - LEFT);
        let image = html! {
            image href=(uri) x=(LEFT) y=(TOP) width=(width) height=(BOTTOM - TOP)
                preserveAspectRatio="none" {}
        };
        self.figure(title, image, legend)
    }

    fn figure(&self, title: &str, content: Markup, legend: Markup) -> Markup {
        html! {
            figure {
                figcaption { (title) }
                svg viewBox={"0 0 " (WIDTH) " " (HEIGHT)} role="img" aria-label=(title) {
                    @for value in marks(self.step, self.top) {
                        line.grid x1=(LEFT) x2=(RIGHT) y1=(self.y(value)) y2=(self.y(value)) {}
                        text x=(LEFT - 7.0) y=(self.y(value) + 4.0) text-anchor="end" {
                            ((self.label)(value))
                        }
                    }
                    @for time in marks(round_step(self.seconds / 7.0), self.seconds) {
                        text x=(self.x(time)) y=(HEIGHT - 8.0) text-anchor="middle" {
                            ((time * 1e3).round() / 1e3) " s"
                        }
                    }
                    (content)
                }
                div.legend { (legend) }
            }
        }
    }

    fn line(&self, series: &Series) -> Markup {
        let mut points = series.points.clone();
        if let (Stroke::Filled, Some(&first), Some(&last)) =
            (series.stroke, points.first(), points.last())
        {
            points.extend([(last.0, 0.0), (first.0, 0.0)]);
        } else if let [only] = points[..] {
            // A line of no length still shows its round cap.
            points.push(only);
        }
        let pair = |&(time, value): &(f64, f64)| format!("{},{}", self.x(time), self.y(value));
        let points = points.iter().map(pair).collect::<Vec<_>>().join(" ");
        html! {
            polyline class=(class(series.stroke)) style={"color:" (series.colour)} points=(points) {
                title { (series.name) }
            }
        }
    }
}

/// One entry of a legend.
pub fn key(name: &str, colour: &str, stroke: Stroke) -> Markup {
    html! { span { i class=(class(stroke)) style={"color:" (colour)} {} (name) } }
}

fn class(stroke: Stroke) -> &'static str {
    match stroke {
        Stroke::Solid => "solid",
        Stroke::Dashed => "dashed",
        Stroke::Filled => "filled",
    }
}

/// The least of 1, 2 and 5 times a power of ten that is no less than `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    steps
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * power)
}

fn marks(step: f64, end: f64) -> impl Iterator<Item = f64> {
    let all = (0..=10).map(move |index| f64::from(index) * step);
    all.take_while(move |&mark| mark <= end * 1.0001)
}

fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}
