//! Times `crdtcheck check` beside serde_json merely validating the same file.
//!
//! ```text
//! cargo bench                             every shape
//! cargo bench -- typing counter           some shapes
//! cargo bench -- --growth                 each shape at one and ten times the size
//! cargo bench -- --automerge              the cost of replaying the same edits in Automerge
//! cargo bench -- --pipe 100000000         that many events of typing through a pipe
//! cargo bench -- --write SHAPE EVENTS     a shape's trace on standard output
//! ```

mod network;
mod replay;
mod shapes;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use shapes::{SHAPES, Shape};
use wait4::Wait4;

const EVENTS: u64 = 2_000_000;
/// Making the changes in Automerge takes minutes at five times this.
const REPLAYED_EVENTS: u64 = 20_000;
const ROUNDS: usize = 7;

struct Measure {
    seconds: f64,
    peak_mb: f64,
    events: u64,
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let words = Vec::from_iter(words.iter().map(String::as_str));
    let named = |names: &[&str]| {
        Vec::from_iter(SHAPES.iter().filter(|s| names.is_empty() || names.contains(&s.name)))
    };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trace.jsonl");
    match words[..] {
        ["--write", name, events] => {
            let out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
            (named(&[name])[0].write)(&mut network::Out::new(out, events.parse().unwrap()));
        }
        ["--pipe", events] => pipe(events.parse().unwrap()),
        ["--growth", ref names @ ..] => growth(&named(names), &file),
        ["--automerge"] => against_automerge(&file),
        ref names => ratios(&named(names), &file),
    }
}

/// Shapes are written by another process, since a child's peak memory counts its parent's.
fn writer(shape: &Shape, events: u64) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--write", shape.name, &events.to_string()]);
    command
}

/// Returns the file's size in MB.
fn write(shape: &Shape, events: u64, file: &Path) -> f64 {
    assert!(writer(shape, events).stdout(File::create(file).unwrap()).status().unwrap().success());
    File::open(file).unwrap().sync_all().unwrap();
    file.metadata().unwrap().len() as f64 / 1e6
}

fn yardstick(file: &Path) -> f64 {
    let start = Instant::now();
    let mut reader = BufReader::with_capacity(1 << 16, File::open(file).unwrap());
    let mut line = Vec::new();
    while reader.read_until(b'\n', &mut line).unwrap() > 0 {
        serde_json::from_slice::<serde::de::IgnoredAny>(&line).unwrap();
        line.clear();
    }
    start.elapsed().as_secs_f64()
}

fn check(shape: &Shape, path: &Path, input: Stdio) -> Measure {
    let start = Instant::now();
    let mut command = Command::new(env!("CARGO_BIN_EXE_crdtcheck"));
    command.args(["check", "--no-config", "--format", "json", "--max-findings", "10"]).arg(path);
    let mut child = command.stdin(input).stdout(Stdio::piped()).spawn().unwrap();
    let mut report = Vec::new();
    child.stdout.take().unwrap().read_to_end(&mut report).unwrap();
    let usage = child.wait4().unwrap().rusage;
    let seconds = start.elapsed().as_secs_f64();
    let report: serde_json::Value = serde_json::from_slice(&report).unwrap();
    assert_eq!(report["verdict"], shape.verdict, "{}: {}", shape.name, report["findings"][0]);
    let events = report["counts"]["events"].as_u64().unwrap();
    Measure { seconds, peak_mb: usage.maxrss as f64 / 1e6, events }
}

fn median<T>(mut rounds: Vec<T>, key: impl Fn(&T) -> f64) -> T {
    rounds.sort_by(|one, other| key(one).total_cmp(&key(other)));
    rounds.swap_remove(rounds.len() / 2)
}

fn ratios(shapes: &[&Shape], file: &Path) {
    println!("| shape | events | file MB | yardstick s | check s | ratio | peak MB |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for shape in shapes {
        let size = write(shape, EVENTS, file);
        // In turns, so that both meet the same machine.
        let rounds = (0..ROUNDS).map(|_| (yardstick(file), check(shape, file, Stdio::null())));
        let (yardsticks, checks): (Vec<_>, Vec<_>) = rounds.unzip();
        let base = median(yardsticks, |&seconds| seconds);
        let Measure { seconds, peak_mb, events } = median(checks, |measure| measure.seconds);
        let (name, ratio) = (shape.name, seconds / base);
        println!(
            "| {name} | {events} | {size:.0} | {base:.3} | {seconds:.3} | {ratio:.2} | {peak_mb:.0} |"
        );
    }
}

fn growth(shapes: &[&Shape], file: &Path) {
    println!("| shape | bytes × | time × | memory × |");
    println!("|---|--:|--:|--:|");
    for shape in shapes {
        let files = [file.with_extension("small"), file.into()];
        let [small_size, size] =
            [(EVENTS, 0), (10 * EVENTS, 1)].map(|(n, at)| write(shape, n, &files[at]));
        let round = |_| files.each_ref().map(|file| check(shape, file, Stdio::null()));
        let ratio = |[small, large]: &[Measure; 2]| large.seconds / small.seconds;
        let [small, large] = median(Vec::from_iter((0..3).map(round)), ratio);
        let (time, memory) = (large.seconds / small.seconds, large.peak_mb / small.peak_mb);
        println!("| {} | {:.1} | {time:.1} | {memory:.1} |", shape.name, size / small_size);
    }
}

fn pipe(events: u64) {
    let mut source = writer(&SHAPES[0], events).stdout(Stdio::piped()).spawn().unwrap();
    let measure = check(&SHAPES[0], Path::new("-"), source.stdout.take().unwrap().into());
    assert!(source.wait().unwrap().success());
    let Measure { seconds, peak_mb, events } = measure;
    let bytes = peak_mb * 1e6 / events as f64;
    println!("{events} events from a pipe: {seconds:.1} s, {peak_mb:.0} MB, {bytes:.1} bytes each");
}

fn against_automerge(file: &Path) {
    write(&SHAPES[0], REPLAYED_EVENTS, file);
    let Measure { seconds, events, .. } =
        median(Vec::from_iter((0..ROUNDS).map(|_| check(&SHAPES[0], file, Stdio::null()))), |m| {
            m.seconds
        });
    let replay = replay::seconds_to_apply(file);
    println!(
        "{events} events of typing: check {seconds:.4} s, Automerge applying the same edits on \
         each replica {replay:.2} s, {:.0} times as long",
        replay / seconds
    );
}
