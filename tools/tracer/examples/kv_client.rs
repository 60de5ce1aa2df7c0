//! A client for redis and memcached whose keys are drawn by Zipf, which Debian's clients lack.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::{Parser, ValueEnum};

/// The requests that are sent before their answers are read.
const PIPELINE: usize = 64;
/// YCSB's exponent.
const SKEW: f64 = 0.99;
/// One request in this many is a write.
const WRITE_EVERY: u32 = 10;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Protocol {
    Redis,
    Memcached,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Action {
    /// Store every key, in order
    Load,
    /// Make requests; popularity has nothing to do with a key's age
    Scattered,
    /// Make requests; the keys that were loaded last are the most popular
    Latest,
}

/// Loads a server or sends it requests, and checks its answers.
#[derive(Parser)]
struct Args {
    protocol: Protocol,
    socket: PathBuf,
    keys: u32,
    value_bytes: usize,
    action: Action,
    /// How long to make requests. Each second's rate is printed.
    #[arg(default_value_t = u32::MAX)]
    seconds: u32,
}

#[derive(Clone, Copy)]
enum Request {
    Get(u32),
    Set(u32),
}

struct Connection {
    protocol: Protocol,
    requests: BufWriter<UnixStream>,
    answers: BufReader<UnixStream>,
    /// A value and its line ending.
    value: Vec<u8>,
    line: Vec<u8>,
}

impl Connection {
    fn open(args: &Args) -> anyhow::Result<Self> {
        let stream = UnixStream::connect(&args.socket)
            .with_context(|| format!("cannot connect to {}", args.socket.display()))?;
        Ok(Self {
            protocol: args.protocol,
            requests: BufWriter::with_capacity(1 << 16, stream.try_clone()?),
            answers: BufReader::with_capacity(1 << 16, stream),
            value: [&vec![b'v'; args.value_bytes][..], b"\r\n"].concat(),
            line: Vec::new(),
        })
    }

    fn exchange(&mut self, batch: &[Request]) -> anyhow::Result<()> {
        batch.iter().try_for_each(|&request| self.send(request))?;
        self.requests.flush()?;
        batch.iter().try_for_each(|&request| self.receive(request))
    }

    fn send(&mut self, request: Request) -> std::io::Result<()> {
        let (out, bytes) = (&mut self.requests, self.value.len() - 2);
        match (self.protocol, request) {
            (Protocol::Redis, Request::Get(key)) => {
                return write!(out, "*2\r\n$3\r\nGET\r\n$8\r\n{key:08x}\r\n");
            }
            (Protocol::Memcached, Request::Get(key)) => return write!(out, "get {key:08x}\r\n"),
            (Protocol::Redis, Request::Set(key)) => {
                write!(out, "*3\r\n$3\r\nSET\r\n$8\r\n{key:08x}\r\n${bytes}\r\n")?;
            }
            (Protocol::Memcached, Request::Set(key)) => {
                write!(out, "set {key:08x} 0 0 {bytes}\r\n")?;
            }
        }
        out.write_all(&self.value)
    }

    fn receive(&mut self, request: Request) -> anyhow::Result<()> {
        match (self.protocol, request) {
            (Protocol::Redis, Request::Set(_)) => self.expect("+OK"),
            (Protocol::Memcached, Request::Set(_)) => self.expect("STORED"),
            (Protocol::Redis, Request::Get(_)) => self.expect_value("$"),
            (Protocol::Memcached, Request::Get(_)) => {
                self.expect_value("VALUE")?;
                self.expect("END")
            }
        }
    }

    fn expect(&mut self, start: &str) -> anyhow::Result<()> {
        self.line.clear();
        self.answers.read_until(b'\n', &mut self.line)?;
        ensure!(
            self.line.starts_with(start.as_bytes()) && !self.line.starts_with(b"$-1"),
            "the server answered {:?}",
            String::from_utf8_lossy(&self.line)
        );
        Ok(())
    }

    fn expect_value(&mut self, header: &str) -> anyhow::Result<()> {
        self.expect(header)?;
        self.line.resize(self.value.len(), 0);
        std::io::Read::read_exact(&mut self.answers, &mut self.line)?;
        ensure!(self.line == self.value, "the server changed a value");
        Ok(())
    }
}

/// Draws by the inverse of the continuous power law, which needs no table in the guest's memory.
fn draw_key(args: &Args, rng: &mut fastrand::Rng) -> u32 {
    /// A prime above every number of keys, so that multiplying by it permutes them.
    const SCATTER: u64 = 4_294_967_311;
    let (keys, power) = (u64::from(args.keys), 1.0 - SKEW);
    let rank = (1.0 + rng.f64() * ((keys as f64).powf(power) - 1.0)).powf(1.0 / power);
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss)]
    let rank = (rank as u64).clamp(1, keys);
    let key = match args.action {
        Action::Latest => keys - rank,
        _ => rank * (SCATTER % keys) % keys,
    };
    u32::try_from(key).expect("it is below the number of keys")
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    ensure!(args.keys > 0, "there must be a key");
    let mut connection = Connection::open(&args)?;
    if args.action == Action::Load {
        let requests: Vec<_> = (0..args.keys).map(Request::Set).collect();
        return (requests.chunks(PIPELINE)).try_for_each(|batch| connection.exchange(batch));
    }
    let mut rng = fastrand::Rng::with_seed(1);
    let mut draw = |_| match (rng.u32(..WRITE_EVERY), draw_key(&args, &mut rng)) {
        (0, key) => Request::Set(key),
        (_, key) => Request::Get(key),
    };
    for _ in 0..args.seconds {
        let (start, mut done) = (Instant::now(), 0);
        while start.elapsed() < Duration::from_secs(1) {
            connection.exchange(&std::array::from_fn::<_, PIPELINE, _>(&mut draw))?;
            done += PIPELINE;
        }
        let rate = done as f64 / start.elapsed().as_secs_f64();
        println!("{rate:.0} requests a second");
    }
    Ok(())
}
