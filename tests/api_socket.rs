//! The socket's file, and HTTP as all kinds of clients speak it.

mod common;

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use common::{Api, DEADLINE, Process, refusal, tiervm};
use serde_json::json;

/// One connection, kept open between requests.
struct Connection(BufReader<UnixStream>);

impl Connection {
    fn to(process: &Process) -> Self {
        let stream = UnixStream::connect(process.path("api.sock")).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    /// Sends `text`, and returns the whole response.
    fn exchange(&mut self, text: &str) -> String {
        self.send(text);
        let mut response = String::new();
        while !response.ends_with("\r\n\r\n") {
            assert_ne!(self.0.read_line(&mut response).unwrap(), 0, "{response}");
        }
        let length = response
            .lines()
            .find_map(|line| line.strip_prefix("Content-Length: "));
        let length = length.map_or(0, |length| length.parse().unwrap());
        self.0
            .by_ref()
            .take(length)
            .read_to_string(&mut response)
            .unwrap();
        response
    }
}

fn empty_vm() -> (Process, Api) {
    Process::with_api(tiervm(""))
}

/// A request with neither `Host` nor `Content-Type`.
fn bare_patch(body: &str) -> String {
    format!(
        "PATCH /tiering HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

#[test]
fn socket_is_its_owners_alone_and_goes_with_the_process() {
    let (mut process, _) = empty_vm();
    let socket = process.path("api.sock");
    assert_eq!(
        fs::metadata(&socket).unwrap().permissions().mode() & 0o777,
        0o600
    );
    process.signal(libc::SIGTERM);
    process.succeed();
    assert!(!socket.exists());
}

#[test]
fn socket_of_a_killed_process_is_replaced_but_a_live_one_is_not() {
    let (mut first, api) = empty_vm();
    let socket = first.path("api.sock");
    let args = format!("--id second --api-sock {}", socket.display());
    assert!(refusal(&args).contains("in use"));
    assert_eq!(api.get("/")["id"], "anonymous-instance");

    first.signal(libc::SIGKILL);
    first.wait();
    assert!(socket.exists());
    let mut second = Process::spawn(tiervm(&args));
    assert_eq!(second.await_api(&socket).get("/")["id"], "second");
}

#[test]
fn regular_file_is_never_replaced_by_a_socket() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("notes");
    fs::write(&path, "keep").unwrap();
    assert!(refusal(&format!("--api-sock {}", path.display())).contains("not a socket"));
    assert_eq!(fs::read_to_string(&path).unwrap(), "keep");
    assert!(
        refusal(&format!("--api-sock {}{}", path.display(), "x".repeat(108))).contains("107 bytes")
    );
}

#[test]
fn keep_alive_connections_are_served_side_by_side_without_a_content_type() {
    let (process, api) = empty_vm();
    let mut stalled = Connection::to(&process);
    stalled.send("PATCH /tiering HTTP/1.1\r\nContent-Length: 9\r\n\r\n{");
    let mut connections: Vec<_> = (0..40).map(|_| Connection::to(&process)).collect();
    for mib in [2, 4] {
        for connection in connections.iter_mut().rev() {
            let response = connection.exchange(&bare_patch(&format!(r#"{{"fast_mib": {mib}}}"#)));
            assert!(response.starts_with("HTTP/1.1 204"), "{response}");
        }
        assert_eq!(api.get("/tiering")["fast_mib"], mib);
    }
}

#[test]
fn start_that_comes_after_sigterm_is_not_confirmed() {
    let (mut process, api) = empty_vm();
    api.ok("PATCH", "/tiering", json!({"workload": "zipf"}));
    let (mut late, mut idle) = (Connection::to(&process), Connection::to(&process));
    let body = json!({"action_type": "InstanceStart"}).to_string();
    let length = body.len();
    let head = format!(
        "PUT /actions HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: {length}\r\n\r\n"
    );
    assert!(late.exchange(&head).starts_with("HTTP/1.1 100"));
    idle.exchange("GET / HTTP/1.1\r\n\r\n");
    process.signal(libc::SIGTERM);
    assert_eq!(idle.0.read(&mut [0]).unwrap(), 0);

    // The process waits only so long for this request, so there may be no answer at all.
    let mut answer = String::new();
    let _ = late.0.get_mut().write_all(body.as_bytes());
    let _ = late.0.read_to_string(&mut answer);
    assert!(
        answer.is_empty() || answer.contains("is ending"),
        "{answer}"
    );
    process.succeed();
}

#[test]
fn oversized_and_deep_bodies_are_refused_without_being_read() {
    let (process, api) = empty_vm();
    let promise = "PATCH /tiering HTTP/1.1\r\nContent-Length: 10000000000\r\n\r\n";
    let chunk = format!("10001\r\n{}\r\n", " ".repeat(0x10001));
    for (request, cause) in [
        (promise.to_owned(), "larger than the limit"),
        (bare_patch(&" ".repeat(1 << 20)), "larger than the limit"),
        (
            format!("PATCH /tiering HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunk}"),
            "larger than the limit",
        ),
        (
            bare_patch(&format!("{{\"tiers\": {}", "[".repeat(50_000))),
            "nest",
        ),
    ] {
        let response = Connection::to(&process).exchange(&request);
        assert!(
            response.starts_with("HTTP/1.1 400") && response.contains(cause),
            "{response}"
        );
    }
    assert_eq!(api.get("/")["state"], "Not started");
}
