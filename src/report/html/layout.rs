//! Where the parts of a diagram go. Time runs to the right.
//!
//! An event stands right of its causal past, with each of its labels clear of the previous one in
//! the same row. Rows do not overlap, so labels never do.

use unicode_width::UnicodeWidthStr;

use super::markup::visible;
use crate::report::diagram::{Diagram, Mark, Role};
use crate::text::{grouped, shorten};
use crate::trace::Kind;

/// The width of a character in the labels' monospace font, rounded up.
const CELL: i32 = 7;
const ROW: i32 = 15;
/// The least distance between labels, between marks, and along an arrow from lane to lane.
pub(super) const LABEL_GAP: i32 = 12;
const MARK_GAP: i32 = 32;
const ARROW_RUN: i32 = 44;
pub(super) const MARGIN: i32 = 12;
/// From the first mark to the last, this fits a usual window.
const COMFORTABLE: i32 = 700;
/// How many characters a label has at most, and a line of a remark.
const SHORT: usize = 18;
const REMARK: usize = 22;
const REMARK_LINES: usize = 3;

/// A label of the diagram, with its place.
pub(super) struct Caption {
    pub text: String,
    pub class: &'static str,
    /// The left end and the baseline, from the centre of its mark.
    pub dx: i32,
    pub dy: i32,
    pub width: i32,
}

impl Caption {
    fn new(text: String, class: &'static str, dy: i32) -> Self {
        let width = CELL * text.width().max(1) as i32;
        Self { text, class, dx: -width / 2, dy, width }
    }

    pub fn name(node: &str) -> Self {
        Self { dx: 0, ..Self::new(clipped(node, 14), "name", 4) }
    }

    /// Stands on a lane for events that are not drawn.
    pub fn gap(hidden: usize) -> Self {
        Self::new(format!("{} more", grouped(hidden as u64)), "gap", 4)
    }
}

pub(super) struct Placed {
    pub x: i32,
    pub y: i32,
    pub labels: Vec<Caption>,
}

pub(super) struct Layout {
    pub width: i32,
    pub height: i32,
    /// The height at which each lane runs.
    pub lanes: Vec<i32>,
    pub marks: Vec<Placed>,
}

/// `later` stands at least `distance` right of `earlier`, which has the smaller index.
struct Apart {
    earlier: usize,
    later: usize,
    distance: i32,
}

impl Layout {
    pub fn of(diagram: &Diagram) -> Self {
        let labels = Vec::from_iter((0..diagram.marks.len()).map(|index| labels(diagram, index)));
        let xs = positions(diagram, &labels);
        let mut marks = Vec::from_iter(xs.into_iter().zip(labels).map(|(x, labels)| Placed {
            x,
            y: 0,
            labels,
        }));
        // A short diagram is spread out, which can only part its labels further.
        let xs = marks.iter().map(|placed| placed.x);
        let (first, last) = (xs.clone().min().unwrap_or(0), xs.max().unwrap_or(0));
        let percent = (100 * COMFORTABLE / (last - first + 1)).clamp(100, 180);
        marks.iter_mut().for_each(|placed| placed.x = first + (placed.x - first) * percent / 100);

        let (mut lanes, mut width, mut height) = (Vec::new(), 0, 0);
        for (index, lane) in diagram.lanes.iter().enumerate() {
            let own = marks.iter_mut().zip(&diagram.marks).filter(|(_, mark)| mark.lane == index);
            let own = Vec::from_iter(own.map(|(placed, _)| placed));
            let baselines = own.iter().flat_map(|placed| &placed.labels).map(|label| label.dy);
            let y = height + ROW + 6 - baselines.clone().fold(-ROW, i32::min);
            lanes.push(y);
            height = y + baselines.fold(ROW, i32::max) + 10;
            for placed in own {
                placed.y = y;
                let ends = placed.labels.iter().map(|label| label.dx + label.width + MARGIN);
                let end = ends.fold(MARK_GAP + gap_width(lane.hidden_after), i32::max);
                width = width.max(placed.x + end);
            }
        }
        Self { width, height, lanes, marks }
    }

    /// How far sideways the middle of an arrow between two lanes must swing to pass clear of the
    /// marks on the way, or it would seem to start or end at one of them.
    pub fn swing(&self, from: &Placed, to: &Placed) -> i32 {
        let (dx, dy) = (f64::from(to.x - from.x), f64::from(to.y - from.y));
        let is_clear = |&swing: &i32| {
            self.marks.iter().all(|mark| {
                let along = f64::from(mark.y - from.y) / dy;
                let x = dx * along + 4.0 * f64::from(swing) * along * (1.0 - along);
                let distance = (f64::from(mark.x - from.x) - x).abs() * dy.abs() / dx.hypot(dy);
                along <= 0.0 || along >= 1.0 || distance >= f64::from(MARGIN)
            })
        };
        [0, -16, 16, -32, 32, -56, 56].into_iter().find(is_clear).unwrap_or(0)
    }
}

/// Each event goes as far left as it can, except that a sender moves up to its first receiver.
fn positions(diagram: &Diagram, labels: &[Vec<Caption>]) -> Vec<i32> {
    let (marks, bounds) = (&diagram.marks, bounds(diagram, labels));
    let leftmost = marks.iter().zip(labels).map(|(mark, labels)| {
        let after_edge = labels.iter().map(|label| MARGIN - label.dx);
        after_edge.fold(MARK_GAP + gap_width(mark.hidden_before), i32::max)
    });
    let push_right = |mut xs: Vec<i32>| {
        for bound in &bounds {
            xs[bound.later] = xs[bound.later].max(xs[bound.earlier] + bound.distance);
        }
        xs
    };
    let mut xs = push_right(Vec::from_iter(leftmost));
    let mut latest = vec![xs.iter().copied().max().unwrap_or(0); xs.len()];
    let crossing = diagram.arrows.iter().filter(|one| marks[one.from].lane != marks[one.to].lane);
    crossing.clone().for_each(|arrow| latest[arrow.to] = xs[arrow.to]);
    for bound in bounds.iter().rev() {
        latest[bound.earlier] = latest[bound.earlier].min(latest[bound.later] - bound.distance);
    }
    crossing.filter(|one| one.from < one.to).for_each(|one| xs[one.from] = latest[one.from]);
    push_right(xs)
}

/// Sorted by their later event.
fn bounds(diagram: &Diagram, labels: &[Vec<Caption>]) -> Vec<Apart> {
    let (marks, mut bounds) = (&diagram.marks, Vec::new());
    for (later, mark) in marks.iter().enumerate() {
        let mut add = |earlier, distance| bounds.push(Apart { earlier, later, distance });
        (0..later).filter(|&earlier| mark.past[earlier]).for_each(|earlier| add(earlier, MARGIN));
        for arrow in diagram.arrows.iter().filter(|arrow| arrow.to == later && arrow.from < later) {
            if let lanes @ 1.. = marks[arrow.from].lane.abs_diff(mark.lane).min(4) as i32 {
                add(arrow.from, ARROW_RUN + MARGIN * lanes);
            }
        }
        let own = (0..later).rev().filter(|&earlier| marks[earlier].lane == mark.lane);
        own.clone().take(1).for_each(|last| add(last, MARK_GAP + gap_width(mark.hidden_before)));
        for label in &labels[later] {
            let before = own.clone().flat_map(|at| labels[at].iter().map(move |other| (at, other)));
            for (earlier, other) in before.filter(|(_, other)| other.dy == label.dy).take(1) {
                let gap = if label.class == "remark" { 3 * LABEL_GAP } else { LABEL_GAP };
                add(earlier, other.dx + other.width + gap - label.dx);
            }
        }
    }
    bounds
}

fn gap_width(hidden: usize) -> i32 {
    if hidden == 0 { 0 } else { Caption::gap(hidden).width + 2 * LABEL_GAP }
}

/// `text` as it is shown, in at most about `most` characters.
fn clipped(text: &str, most: usize) -> String {
    shorten(&visible(text), most).into_owned()
}

/// Above a mark what it is, below it the line number and the finding's remark.
fn labels(diagram: &Diagram, index: usize) -> Vec<Caption> {
    let mark = &diagram.marks[index];
    let (upper, lower) = match mark.kind {
        Some(Kind::Deliver) if follows_own_broadcast(diagram, index) => ("", ""),
        Some(Kind::Broadcast | Kind::Deliver) => (&*mark.gist, &*mark.subject),
        Some(Kind::Restart | Kind::Saved | Kind::Loaded) => ("", mark.kind_name()),
        _ => (mark.kind_name(), &*mark.subject),
    };
    let above = [(upper, "gist", -2 * ROW - 2), (lower, "subject", -ROW - 2)];
    let above = above.into_iter().filter(|(text, ..)| !text.is_empty());
    let mut labels = Vec::from_iter(
        above.map(|(text, class, dy)| Caption::new(clipped(text, SHORT), class, dy)),
    );
    labels.push(Caption::new(format!("L{}", mark.cited.line), "line", ROW + 9));
    let remark = (2..).zip(wrapped(mark));
    labels.extend(remark.map(|(row, text)| Caption::new(text, "remark", row * ROW + 9)));
    // Arrows leave to the right and come in from the left, so labels lean the other way.
    for label in &mut labels {
        match mark.kind {
            Some(Kind::Broadcast | Kind::Snapshot) => label.dx = label.dx.min(2 - label.width),
            Some(Kind::Deliver | Kind::Merge) => label.dx = label.dx.max(-2),
            _ => {}
        }
    }
    labels
}

/// Such a delivery needs no id of its own.
fn follows_own_broadcast(diagram: &Diagram, index: usize) -> bool {
    let mark = &diagram.marks[index];
    let previous = diagram.marks[..index].iter().rfind(|other| other.lane == mark.lane);
    let is_own = |sent: &Mark| sent.kind == Some(Kind::Broadcast) && sent.subject == mark.subject;
    mark.role == Role::Context && mark.hidden_before == 0 && previous.is_some_and(is_own)
}

fn wrapped(mark: &Mark) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in mark.remark.split_whitespace().map(|word| clipped(word, REMARK + 4)) {
        match lines.last_mut() {
            Some(line) if line.width() + word.width() < REMARK => *line += &format!(" {word}"),
            _ => lines.push(word),
        }
    }
    if lines.len() > REMARK_LINES {
        lines.truncate(REMARK_LINES);
        lines[REMARK_LINES - 1].push('…');
    }
    lines
}
