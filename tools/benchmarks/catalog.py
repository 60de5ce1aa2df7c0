"""Eight real programs, and their traces, which are made on demand and cached."""

import functools
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from .product import REPO, TARGET, output_of, say

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tiervm", "traces")
PACKAGES = "g++,postgresql,python3-igraph,sqlite3,xz-utils"
TRACED_INSTRUCTIONS = "2G"


@dataclass(frozen=True)
class Program:
    """Shell scripts for the Debian guest. Only `command` is traced, once it has warmed up."""

    name: str
    summary: str
    # Policies may be tuned on these. The others are only ever reported, so that they stay a test.
    for_tuning: bool
    memory_mib: int
    setup: str
    command: str
    warm_up: str = "200M"


def serve(client: str, server: str) -> str:
    """Starts a key-value server, and loads it."""
    return f"{server}\nuntil [ -S /tmp/kv ]; do sleep 0.2; done\n{client} load"


REDIS_CLIENT = "kv_client redis /tmp/kv 300000 1000"
REDIS = Program(
    "redis",
    "300,000 values of 1 kB; Zipf over scattered keys, 10% writes",
    for_tuning=True,
    memory_mib=512,
    setup=serve(REDIS_CLIENT, "redis-server --port 0 --unixsocket /tmp/kv --save '' >/dev/null &"),
    command=f"{REDIS_CLIENT} scattered",
)

MEMCACHED_CLIENT = "kv_client memcached /tmp/kv 160000 1800"
MEMCACHED = Program(
    "memcached",
    "160,000 values of 1.8 kB; Zipf over the keys' age, 10% writes",
    for_tuning=False,
    memory_mib=512,
    setup=serve(MEMCACHED_CLIENT, "memcached -u nobody -s /tmp/kv -m 400 -t 1 &"),
    command=f"{MEMCACHED_CLIENT} latest",
)

PROGRAMS = [
    REDIS,
    Program(
        "gcc",
        "`g++ -O2` on a file that uses much of the standard library",
        for_tuning=True,
        memory_mib=384,
        setup="""cat >words.cc <<END
#include <bits/stdc++.h>
int main(int, char **argv) {
    std::map<std::string, std::deque<std::wstring>> words;
    std::regex narrow(argv[1]);
    std::wregex wide(words[argv[2]].front());
    return std::regex_match(argv[3], narrow) + std::regex_search(L"word", wide);
}
END""",
        command="g++ -O2 -c words.cc",
        warm_up="10G",
    ),
    Program(
        "sqlite",
        "look-ups by key in a mapped table of 240 MB; a power law over the rows",
        for_tuning=True,
        memory_mib=512,
        setup="""sqlite3 rows.db 'pragma journal_mode = off; create table t(v);
insert into t select zeroblob(380) from generate_series(1, 600000)' >/dev/null""",
        command="""sqlite3 rows.db 'pragma mmap_size = 1000000000; select sum(length(hex((
select v from t where rowid = k)))) from (select 600000 - cast(600000 * power(
abs(random()) / 9.3e18, 4) as integer) as k from generate_series(1, 1e9) limit -1 offset 0)'""",
    ),
    Program(
        "xz",
        "`xz -7` on the guest's own programs",
        for_tuning=True,
        memory_mib=384,
        setup="tar -cf programs.tar -C /usr bin",
        command="xz -7 -T1 -k programs.tar",
        warm_up="5G",
    ),
    MEMCACHED,
    Program(
        "postgresql",
        "`pgbench`'s TPC-B transactions at scale 12, all in shared buffers",
        for_tuning=False,
        memory_mib=512,
        setup="""pg_conftool set shared_buffers 256MB; pg_conftool set fsync off
service postgresql start >/dev/null
su - postgres -c "pgbench -q -i -I dtGvp -s 12 && psql -q -c 'create extension pg_prewarm' \\
    -c \\"select pg_prewarm('pgbench_accounts'), pg_prewarm('pgbench_accounts_pkey')\\"" """,
        command="su - postgres -c 'pgbench -n -M prepared -c 4 -T 100000'",
        warm_up="500M",
    ),
    Program(
        "igraph",
        "PageRank on a preferential-attachment graph with 3 million edges",
        for_tuning=False,
        memory_mib=512,
        setup="""mkfifo built
python3 -c '
import igraph, random
random.seed(1)
igraph.set_random_number_generator(None)
graph = igraph.Graph.Barabasi(400_000, 8, implementation="bag")
open("built", "w").close()
while True:
    graph.pagerank()' &
cat built""",
        command="sleep 100000",
    ),
    Program(
        "sort",
        "GNU `sort` on 1.5 million random lines, in memory",
        for_tuning=False,
        memory_mib=512,
        setup="head -c 90M /dev/urandom | base64 -w 80 >lines",
        command="sort -S 300M -o /dev/null lines",
        warm_up="500M",
    ),
]


@functools.cache
def images() -> Path:
    """Guest images with all the programs, and with the tracer's own two."""
    output_of(["cargo", "build", "--locked", "--package", "tiervm-tracer", "--lib", "--examples"])
    folder, examples = TARGET / "program-images", TARGET / "debug" / "examples"
    ours = [f"--add={examples / name}:/usr/local/bin/" for name in ["mark", "kv_client"]]
    output_of([REPO / "guest-images/build", "--package", PACKAGES, *ours, "--out", folder])
    return folder


def trace_of(program: Program) -> Path:
    """The program's trace. Its name covers the scripts; remove it after a change to the tracer."""
    flags = [f"--memory={program.memory_mib}M", f"--setup={program.setup}"]
    flags += [f"--warm-up={program.warm_up}", f"--length={TRACED_INSTRUCTIONS}"]
    words = [*flags, "--", "sh", "-c", program.command]
    trace = CACHE / f"{program.name}-{hashlib.sha256(repr(words).encode()).hexdigest()[:16]}.trace"
    if not trace.exists():
        say(f"tracing {program.name} into {trace}")
        CACHE.mkdir(parents=True, exist_ok=True)
        output_of([REPO / "tools/trace", "--images", images(), "--out", trace, *words])
    return trace
