//! A diagram as SVG, with the data that the script shows for a selected event.

use maud::{Markup, html};
use serde_json::{Value, json};

use super::layout::{Caption, LABEL_GAP, Layout, MARGIN, Placed};
use super::markup::{data, shown, visible};
use crate::collections::Sort;
use crate::report::diagram::{Arrow, Diagram, Excerpt, Mark, Role};
use crate::text::{count, grouped, shorten};
use crate::trace::Kind;

/// How far from a mark's centre an arrow stops.
const CLEARANCE: f64 = 10.0;

/// Lanes run on to the edge of the page.
const WIDEST_PAGE: i32 = 1240;

/// Shapes and arrowheads that every figure uses.
pub(super) const SHAPES: &str = include_str!("shapes.svg");

pub(super) fn render(diagram: &Diagram) -> Markup {
    let layout = Layout::of(diagram);
    let Layout { width, height, .. } = layout;
    let names = Vec::from_iter(diagram.lanes.iter().map(|lane| Caption::name(&lane.node)));
    let names_width = names.iter().map(|name| name.width).max().unwrap_or(0) + 2 * MARGIN;
    let mut arrows = diagram.arrows.clone();
    arrows.order_by_key(|arrow| role_of(diagram, arrow));
    html! {
        figure {
            div.plot {
                svg.names width=(names_width) height=(height) {
                    @for (name, &y) in names.iter().zip(&layout.lanes) { (text(name, MARGIN, y)) }
                }
                div.scroll {
                    svg.space width=(width) height=(height) role="group"
                        aria-label="Space-time diagram" {
                        path.cone {}
                        @for index in 0..diagram.lanes.len() { (lane(diagram, &layout, index)) }
                        @for one in &arrows { (arrow(diagram, &layout, one)) }
                        @for (one, at) in diagram.marks.iter().zip(&layout.marks) { (mark(one, at)) }
                    }
                }
            }
            figcaption { (legend(diagram)) span { (extent(diagram)) } }
            (data(&details(diagram, &layout)))
        }
        "\n"
    }
}

fn text(label: &Caption, x: i32, y: i32) -> Markup {
    // Beyond ASCII the glyphs come from fonts of unknown width.
    let length = (!label.text.is_ascii()).then_some(label.width);
    html! {
        text class=(label.class) x=(x + label.dx) y=(y + label.dy) textLength=[length]
            lengthAdjust=[length.map(|_| "spacingAndGlyphs")] { (shown(&label.text)) }
    }
}

/// A node's line, dotted and with a count where events are left out.
fn lane(diagram: &Diagram, layout: &Layout, index: usize) -> Markup {
    let own = diagram.marks.iter().zip(&layout.marks).filter(|(mark, _)| mark.lane == index);
    let stops = own.map(|(mark, placed)| (mark.hidden_before, placed.x));
    let (y, mut from, end) = (layout.lanes[index], 0, layout.width.max(WIDEST_PAGE));
    let (mut solid, mut dotted, mut counts) = (String::new(), String::new(), Vec::new());
    for (hidden, to) in stops.chain([(diagram.lanes[index].hidden_after, end)]) {
        *if hidden == 0 { &mut solid } else { &mut dotted } += &format!("M{from} {y}H{to}");
        let label = Caption::gap(hidden);
        let reach = label.width / 2 + 2 * LABEL_GAP;
        let x = if to == end { from + reach } else { to - reach - LABEL_GAP / 2 };
        counts.extend((hidden > 0).then(|| text(&label, x, y)));
        from = to;
    }
    html! { path.lane d=(solid) {} path.lane.cut d=(dotted) {} @for count in counts { (count) } }
}

fn role_class(role: Role) -> &'static str {
    ["", " witness", " fault"][role as usize]
}

/// An arrow belongs to the witness if the event that it leads to does.
fn role_of(diagram: &Diagram, arrow: &Arrow) -> Role {
    diagram.marks[arrow.to].role
}

fn arrow(diagram: &Diagram, layout: &Layout, arrow: &Arrow) -> Markup {
    let (from, to) = (&layout.marks[arrow.from], &layout.marks[arrow.to]);
    let (dx, dy) = (f64::from(to.x - from.x), f64::from(to.y - from.y));
    let path = if from.y == to.y {
        let (end, middle) = (to.x - 8 * (to.x - from.x).signum(), (from.x + to.x) / 2);
        format!("M{} {}Q{middle} {} {end} {}", from.x, from.y, from.y + 17, to.y + 5)
    } else {
        let swing = 2.0 * f64::from(layout.swing(from, to));
        let (bend_x, bend_y) = (dx / 2.0 + swing, dy / 2.0);
        let short = CLEARANCE / (dx - bend_x).hypot(bend_y);
        let (end_x, end_y) = (dx - (dx - bend_x) * short, dy - bend_y * short);
        format!("M{} {}q{bend_x:.0} {bend_y:.0} {end_x:.0} {end_y:.0}", from.x, from.y)
    };
    let style = match diagram.marks[arrow.to].kind {
        _ if arrow.is_doubtful => " doubtful",
        Some(Kind::Merge) => " transfer",
        _ => "",
    };
    let role = role_class(role_of(diagram, arrow));
    html! { path class={ "arrow" (style) (role) } data-to=(arrow.to) d=(path) {} }
}

fn mark(mark: &Mark, placed: &Placed) -> Markup {
    let wrong = if mark.state.is_right == Some(false) { " wrong" } else { "" };
    html! {
        g class={ "event" (role_class(mark.role)) (wrong) }
            transform={ "translate(" (placed.x) " " (placed.y) ")" } {
            title { "line " (mark.cited.line) ": " (shown(&mark.sentence)) }
            circle r="12" {}
            @if mark.from_elsewhere { path.arrow d="M-22-13l13 8" {} }
            use href={ "#" (mark.kind_name()) } {}
            @for label in &placed.labels { (text(label, 0, 0)) }
        }
    }
}

fn legend(diagram: &Diagram) -> Markup {
    let key = |class: &str, shape: &str, word: &str| {
        html! {
            span { svg class={ "key" (class) } viewBox="-9-9 18 18" { use href={ "#" (shape) } {} } (word) }
        }
    };
    let mut kinds = Vec::from_iter(diagram.marks.iter().map(Mark::kind_name));
    kinds.order();
    kinds.dedup();
    html! {
        @for kind in kinds { (key("", kind, kind)) }
        @for (role, word) in [(Role::Fault, "at fault"), (Role::Witness, "evidence")] {
            @if diagram.marks.iter().any(|mark| mark.role == role) {
                (key(role_class(role), "broadcast", word))
            }
        }
    }
}

fn extent(diagram: &Diagram) -> String {
    let mut words = String::from("L7 is line 7.");
    if !diagram.is_whole() {
        let (drawn, all) = (diagram.marks.len(), grouped(diagram.events as u64));
        words += &format!(" {drawn} of {all} events are drawn");
        if diagram.lanes.len() < diagram.nodes {
            words += &format!(", on {} of {}", diagram.lanes.len(), count(diagram.nodes, "node"));
        }
        words.push('.');
    }
    if diagram.arrows.iter().any(|arrow| arrow.is_doubtful) {
        words += " A dotted arrow is one of several possible senders.";
    }
    words
}

/// The `Details` of `page.js`.
fn details(diagram: &Diagram, layout: &Layout) -> Value {
    let mut files = Vec::from_iter(diagram.marks.iter().map(|mark| &*mark.cited.file));
    files.order();
    files.dedup();
    let parts = |excerpt: &Excerpt| excerpt.0.each_ref().map(|part| visible(part));
    let events = diagram.marks.iter().zip(&layout.marks).enumerate().map(|(index, (mark, placed))| {
        let state = &mark.state;
        let sure = diagram.arrows.iter().find(|arrow| arrow.to == index && !arrow.is_doubtful);
        let mut event = json!({
            "lane": mark.lane,
            "x": placed.x,
            "y": placed.y,
            "file": files.binary_search(&&*mark.cited.file).ok(),
            "line": mark.cited.line,
            "source": visible(&mark.source),
            "sender": sure.map(|arrow| arrow.from),
            "past": hexadecimal(&mark.past),
            "delivered": state.delivered,
            "object": state.object.as_deref().map(|name| visible(&shorten(name, 60))),
            "reference": state.reference.as_ref().map_or_else(|why| json!(visible(why)), |value| json!(parts(value))),
            "observed": state.observed.as_ref().map(parts),
            "right": state.is_right,
        });
        event.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        event
    });
    json!({
        "lanes": Vec::from_iter(diagram.lanes.iter().map(|lane| visible(&lane.node))),
        "files": Vec::from_iter(files.iter().map(|file| visible(file))),
        "events": Vec::from_iter(events),
    })
}

/// Four to a digit, the first in its lowest bit.
fn hexadecimal(bits: &[bool]) -> String {
    let digit =
        |bits: &[bool]| bits.iter().rev().fold(0, |digit, &bit| digit << 1 | u32::from(bit));
    String::from_iter(bits.chunks(4).filter_map(|bits| char::from_digit(digit(bits), 16)))
}
