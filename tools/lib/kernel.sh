# shellcheck shell=bash
# Debian's kernels, unpacked without being installed, and busybox initrds for them.

# debian_kernel FLAVOUR: prints a folder with vmlinuz, the same kernel uncompressed as vmlinux, and
# lib/modules. FLAVOUR is amd64 or cloud-amd64.
debian_kernel() {
    need_packages busybox-static cpio kmod xz-utils zstd
    cached "kernel-$1-$(declare -f unpack_kernel | digest)" unpack_kernel "$1"
}

unpack_kernel() {
    say "fetching Debian's $1 kernel"
    download_kernel "$1" 2>/dev/null || {
        locked apt refresh_package_lists
        download_kernel "$1" || die "cannot download a kernel; this needs Debian 12 or later"
    }
    dpkg-deb -x ./*.deb package
    mkdir lib
    cp package/boot/vmlinuz-* vmlinuz
    mv "$(find package -type d -path '*/lib/modules')" lib/
    rm -r package ./*.deb
    # Indexing takes most of the time, and no virtual machine here has such hardware.
    rm -rf lib/modules/*/kernel/{sound,drivers/{gpu,iio,infiniband,media,scsi,staging,usb}} \
        lib/modules/*/kernel/drivers/net/{ethernet,wireless}
    depmod -b . "$(basename lib/modules/*)"
    uncompress_kernel vmlinuz >vmlinux
}

# Debian 12 keeps Linux 6.12 under a name of its own; later releases start from it.
download_kernel() {
    local package
    package=$(apt-cache depends "linux-image-6.12-$1" "linux-image-$1" |
        awk '/Depends: linux-image/ && !found { found = $2 } END { print found }')
    [[ -n $package ]] && quietly apt-get download "$package"
}

# The x86 boot protocol's header says where a bzImage's payload is. Its last four bytes are a length.
uncompress_kernel() {
    local sectors offset length
    sectors=$(od -An -tu1 -j $((0x1f1)) -N1 "$1")
    read -r offset length < <(od -An -tu4 -j $((0x248)) -N8 "$1")
    dd if="$1" iflag=skip_bytes,count_bytes skip=$(((sectors + 1) * 512 + offset)) \
        count=$((length - 4)) bs=1M status=none | zstd -dc
}

# make_initrd KERNEL FILES MODULE...: writes to stdout an initrd of busybox and what FILES holds.
# /modules holds the modules and those they need, named so that they sort in loading order.
# Nothing is compressed, since unpacking is slow on an emulated CPU.
make_initrd() (
    local unpacked=$1 files=$2 tree module order=10
    tree=$(mktemp -d)
    trap 'rm -rf "$tree"' EXIT
    chmod 755 "$tree"
    mkdir "$tree"/{bin,dev,etc,modules,proc,root,run,sys,tmp}
    cp -R "$files/." "$tree"
    cp /bin/busybox "$tree/bin/"
    for applet in $(/bin/busybox --list | grep -vx busybox); do
        ln -s busybox "$tree/bin/$applet"
    done
    modprobe -C /dev/null -d "$unpacked" -S "$(basename "$unpacked"/lib/modules/*)" \
        --show-depends -a "${@:3}" | sed -n 's/^insmod \(.*\.xz\) *$/\1/p' | awk '!seen[$0]++' |
        while read -r module; do
            order=$((order + 1))
            xz -dc "$module" >"$tree/modules/$order-$(basename "$module" .xz)"
        done
    cd "$tree" && find . | cpio --quiet -o -H newc -R 0:0
)
