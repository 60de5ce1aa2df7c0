# shellcheck shell=bash
# Runs a shell script in the Debian guest of guest-images/build, with QEMU as its VMM.

# quote WORD...: prints the words so that any POSIX shell reads them back byte for byte.
quote() {
    local word
    for word; do
        printf " '%s'" "${word//\'/\'\\\'\'}"
    done
}

# run_in_qemu IMAGES FOLDER QEMU-OPTION...: boots the guest, copies FOLDER/root to its /root and
# runs FOLDER/root/.job there. Changes to the disk are discarded. The status is QEMU's, `guest` is
# its process id while it runs, and the job's own status goes to FOLDER/status.
run_in_qemu() {
    local images=$1 folder=$2 stream status=0
    # A console can be opened again through /dev/stdout, which a virtio port cannot.
    local run='tar -xf /dev/vdb; stty -F /dev/hvc0 raw; stty -F /dev/hvc1 raw;'
    run+=' sh .job </dev/null >/dev/hvc0 2>/dev/hvc1'
    local qemu=(qemu-system-x86_64 -nodefaults -no-user-config -display none -no-reboot
        -M "q35,sata=off,smbus=off" -kernel "$images/vmlinux" -initrd "$images/initrd.img"
        -append "console=ttyS0 quiet panic=-1 mitigations=off no_timer_check run=\"$run\""
        -drive "file=${images//,/,,}/rootfs.ext4,format=raw,if=virtio,snapshot=on"
        -drive "file=${folder//,/,,}/root.tar,format=raw,if=virtio,readonly=on"
        -serial "file:$folder/console" -device virtio-serial-pci)
    for stream in stdout stderr; do
        touch "$folder/$stream"
        qemu+=(-chardev "file,id=$stream,path=${folder//,/,,}/$stream"
            -device "virtconsole,chardev=$stream")
    done
    tar -c --owner=0 --group=0 -f "$folder/root.tar" -C "$folder/root" .
    "${qemu[@]}" "${@:3}" </dev/null &
    guest=$!
    tail -c +1 -f -s 0.1 --pid "$guest" "$folder/stdout" &
    local output=$!
    tail -c +1 -f -s 0.1 --pid "$guest" "$folder/stderr" >&2 &
    wait "$guest" || status=$?
    wait "$output" $! || true
    guest=
    sed -n 's/^run: exit status \([0-9]*\).*/\1/p' "$folder/console" >"$folder/status"
    return "$status"
}
