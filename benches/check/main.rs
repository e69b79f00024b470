//! Times `crdtcheck check` beside serde_json merely validating the same file.
//!
//! ```text
//! cargo bench                             every shape
//! cargo bench -- typing counter           some shapes
//! cargo bench -- --against PROGRAM        another build of crdtcheck takes its turn too
//! cargo bench -- --growth                 each shape at one and ten times the size
//! cargo bench -- --failing                failing runs beside passing ones
//! cargo bench -- --plant TRACE FAULT N    one of those failing traces on standard output
//! cargo bench -- --automerge              the cost of replaying the same edits in Automerge
//! cargo bench -- --pipe 100000000         that many events of typing through a pipe
//! cargo bench -- --write SHAPE EVENTS     a shape's trace on standard output
//! ```

mod documents;
mod failing;
mod network;
mod replay;
mod shapes;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use network::{Out, Style};
use shapes::{SHAPES, Shape};
use wait4::Wait4;

const PROGRAM: &str = env!("CARGO_BIN_EXE_crdtcheck");
/// Making the changes in Automerge takes minutes at five times this.
const REPLAYED_EVENTS: u64 = 20_000;
const ROUNDS: usize = 7;

struct Measure {
    seconds: f64,
    cpu_seconds: f64,
    peak_mb: f64,
    events: u64,
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let words = Vec::from_iter(words.iter().map(String::as_str));
    let named = |names: &[&str]| {
        let find = |name| SHAPES.iter().find(|shape| shape.name == name).expect("no such shape");
        match names {
            [] => Vec::from_iter(&SHAPES),
            _ => Vec::from_iter(names.iter().copied().map(find)),
        }
    };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trace.jsonl");
    match words[..] {
        ["--write", name, events] => print(named(&[name])[0], events.parse().unwrap()),
        ["--pipe", events] => pipe(events.parse().unwrap()),
        ["--growth", ref names @ ..] => growth(&named(names), &file),
        ["--failing", ref names @ ..] => failing::table(names, &file),
        ["--plant", trace, fault, count] => failing::print(trace, fault, count.parse().unwrap()),
        ["--automerge"] => against_automerge(&file),
        ["--against", other, ref names @ ..] => against_program(other, &named(names), &file),
        ref names => ratios(&named(names), &file),
    }
}

fn print(shape: &Shape, events: u64) {
    let mut to: Box<dyn Write> = Box::new(std::io::stdout().lock());
    if shape.style == Style::Gzip {
        to = Box::new(GzEncoder::new(to, Compression::default()));
    }
    let mut out = Out::new(BufWriter::with_capacity(1 << 16, to), events);
    out.style = shape.style;
    if shape.style == Style::Implicit {
        out.line(r#"{"format":"crdt-trace/1","local_delivery":"implicit"}"#);
    }
    (shape.write)(&mut out);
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

fn yardstick(shape: &Shape, file: &Path) -> f64 {
    let (start, file) = (Instant::now(), File::open(file).unwrap());
    match shape.style {
        Style::Gzip => validate(GzDecoder::new(file), |_| 0),
        Style::Prefixed => validate(file, |line| memchr::memchr(b'{', line).unwrap()),
        _ => validate(file, |_| 0),
    }
    start.elapsed().as_secs_f64()
}

fn validate(text: impl Read, start_of_json: impl Fn(&[u8]) -> usize) {
    let (mut reader, mut line) = (BufReader::with_capacity(1 << 16, text), Vec::new());
    while reader.read_until(b'\n', &mut line).unwrap() > 0 {
        serde_json::from_slice::<serde::de::IgnoredAny>(&line[start_of_json(&line)..]).unwrap();
        line.clear();
    }
}

fn check(shape: &Shape, file: &Path) -> Measure {
    measure(PROGRAM, &[], shape, file, Stdio::null())
}

fn measure(program: &str, flags: &[&str], shape: &Shape, path: &Path, input: Stdio) -> Measure {
    let start = Instant::now();
    let mut command = Command::new(program);
    command.args(["check", "--no-config", "--format", "json", "--max-findings", "10"]);
    command.args(flags).arg(path);
    let mut child = command.stdin(input).stdout(Stdio::piped()).spawn().unwrap();
    let mut report = Vec::new();
    child.stdout.take().unwrap().read_to_end(&mut report).unwrap();
    let usage = child.wait4().unwrap().rusage;
    let seconds = start.elapsed().as_secs_f64();
    let report: serde_json::Value = serde_json::from_slice(&report).unwrap();
    assert_eq!(report["verdict"], shape.verdict, "{}: {}", shape.name, report["findings"][0]);
    let events = report["counts"]["events"].as_u64().unwrap();
    let cpu_seconds = (usage.utime + usage.stime).as_secs_f64();
    Measure { seconds, cpu_seconds, peak_mb: usage.maxrss as f64 / 1e6, events }
}

fn median<T>(mut rounds: Vec<T>, key: impl Fn(&T) -> f64) -> T {
    rounds.sort_by(|one, other| key(one).total_cmp(&key(other)));
    rounds.swap_remove(rounds.len() / 2)
}

fn ratios(shapes: &[&Shape], file: &Path) {
    println!(
        "| shape | file MB | yardstick s | check s | CPU s | ratio | ratio, one job | peak MB |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for shape in shapes {
        let size = write(shape, shape.events, file);
        // In turns, so that all meet the same machine.
        let one_job = || measure(PROGRAM, &["--jobs", "1"], shape, file, Stdio::null()).seconds;
        let round = |_| (yardstick(shape, file), check(shape, file), one_job());
        let (yardsticks, checks, alone): (Vec<_>, Vec<_>, Vec<_>) =
            (0..ROUNDS).map(round).collect();
        let [base, alone] = [yardsticks, alone].map(|times| median(times, |&seconds| seconds));
        let Measure { seconds, cpu_seconds, peak_mb, .. } = median(checks, |check| check.seconds);
        println!(
            "| {} | {size:.0} | {base:.3} | {seconds:.3} | {cpu_seconds:.3} | {:.2} | {:.2} | {peak_mb:.0} |",
            shape.name,
            seconds / base,
            alone / base,
        );
    }
}

fn against_program(other: &str, shapes: &[&Shape], file: &Path) {
    println!("| shape | other s | this s | time × | CPU time × | memory × |");
    println!("|---|--:|--:|--:|--:|--:|");
    for shape in shapes {
        write(shape, shape.events, file);
        let round = |_| (measure(other, &[], shape, file, Stdio::null()), check(shape, file));
        let (others, ours): (Vec<_>, Vec<_>) = (0..ROUNDS).map(round).unzip();
        let [other, this] = [others, ours].map(|rounds| median(rounds, |check| check.seconds));
        println!(
            "| {} | {:.3} | {:.3} | {:.2} | {:.2} | {:.2} |",
            shape.name,
            other.seconds,
            this.seconds,
            this.seconds / other.seconds,
            this.cpu_seconds / other.cpu_seconds,
            this.peak_mb / other.peak_mb,
        );
    }
}

fn growth(shapes: &[&Shape], file: &Path) {
    println!("| shape | bytes × | time × | memory × |");
    println!("|---|--:|--:|--:|");
    for shape in shapes {
        let files = [file.with_extension("small"), file.into()];
        let [small_size, size] =
            [(shape.events, 0), (10 * shape.events, 1)].map(|(n, at)| write(shape, n, &files[at]));
        let round = |_| files.each_ref().map(|file| check(shape, file));
        let ratio = |[small, large]: &[Measure; 2]| large.seconds / small.seconds;
        let [small, large] = median(Vec::from_iter((0..3).map(round)), ratio);
        let (time, memory) = (large.seconds / small.seconds, large.peak_mb / small.peak_mb);
        println!("| {} | {:.1} | {time:.1} | {memory:.1} |", shape.name, size / small_size);
    }
}

fn pipe(events: u64) {
    let mut source = writer(&SHAPES[0], events).stdout(Stdio::piped()).spawn().unwrap();
    let input = source.stdout.take().unwrap().into();
    let Measure { seconds, peak_mb, events, .. } =
        measure(PROGRAM, &[], &SHAPES[0], Path::new("-"), input);
    assert!(source.wait().unwrap().success());
    let bytes = peak_mb * 1e6 / events as f64;
    println!("{events} events from a pipe: {seconds:.1} s, {peak_mb:.0} MB, {bytes:.1} bytes each");
}

fn against_automerge(file: &Path) {
    write(&SHAPES[0], REPLAYED_EVENTS, file);
    let Measure { seconds, events, .. } =
        median(Vec::from_iter((0..ROUNDS).map(|_| check(&SHAPES[0], file))), |m| m.seconds);
    let replay = replay::seconds_to_apply(file);
    println!(
        "{events} events of typing: check {seconds:.4} s, Automerge applying the same edits on \
         each replica {replay:.2} s, {:.0} times as long",
        replay / seconds
    );
}
