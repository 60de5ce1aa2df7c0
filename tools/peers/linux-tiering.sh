# shellcheck shell=bash
# Sets up Linux's own tiering in `tools/lab --pmem numa`. It starts switched off.

[[ ${TIERVM_LAB-} == numa ]] || die "this changes the kernel's settings, so it runs only in the lab"
echo 0 >/proc/sys/kernel/numa_balancing
pool=/sys/devices/system/node/node0/hugepages/hugepages-2048kB/nr_hugepages

# The MiB of node 0 that programs can take without waking reclaim.
spare_mib() {
    awk '/^Node/ { ours = $2 == "0," }
        ours && $1 == "pages" { spare = $3 }
        ours && $1 == "high" { spare -= $2 }
        ours && $1 == "protection:" { spare -= $NF; if (spare > 0) sum += spare }
        END { print int(sum / 256) }' /proc/zoneinfo
}

# shrink_node_0 MIB PROGRAM: leaves that much of node 0, beside the program's file. Linux has no
# quota for a node, so hugetlb pages that nobody uses take the rest of it.
shrink_node_0() {
    sync
    echo 3 >/proc/sys/vm/drop_caches
    cat "$2" >/dev/null
    echo 1 >/proc/sys/vm/compact_memory
    for _ in 1 2 3; do
        echo $(($(<$pool) + ($(spare_mib) - $1) / 2)) >$pool
    done
}

# hold_node_0 MIB PID_FILE: keeps the guest of that process at that much of node 0, and prints how
# much it has. Left alone, it would gain more by pushing other programs' pages out.
hold_node_0() {
    local all fast
    while sleep 2; do
        [[ -s $2 ]] || continue
        # The guest is the largest mapping.
        read -r all fast < <(awk -F '[ =]' '
            { for (i = 1; i < NF; i++) pages[$i] = $(i + 1) }
            pages["anon"] > most { most = pages["anon"]; fast = pages["N0"] }
            { delete pages }
            END { print int(most / 256), int(fast / 256) }' "/proc/$(<"$2")/numa_maps") || return 0
        echo "$fast MiB fast"
        ((all < $1 * 3 / 2)) || echo $(($(<$pool) + (fast - $1) / 4)) >$pool
    done
}

start_numa_balancing() {
    # By default a scan comes every 1 to 60 s, which is too seldom to settle within a run.
    mount -t debugfs debugfs /sys/kernel/debug
    echo 100 >/sys/kernel/debug/sched/numa_balancing/scan_period_min_ms
    echo 200 >/sys/kernel/debug/sched/numa_balancing/scan_period_max_ms
    echo true >/sys/kernel/mm/numa/demotion_enabled
    echo 2 >/proc/sys/kernel/numa_balancing
}
