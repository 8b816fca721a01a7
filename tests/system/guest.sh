# shellcheck shell=bash
# Real kernels and fresh Debian roots, for what this machine may lack. They need root.

ROOT=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
BUILD=${BUILD:-$ROOT/build}
KERNEL=$BUILD/kernel
PATH=$PATH:/usr/sbin:/sbin
# shellcheck source=/dev/null
SUITE=$(. /etc/os-release && echo "$VERSION_CODENAME")

# make_root FOLDER SUITE FLAG...: by mmdebstrap, from this machine's own apt sources.
make_root() {
    local sources=/etc/apt/sources.list.d/debian.sources
    [ -e $sources ] || sources=/etc/apt/sources.list
    sed "s/\b$SUITE\b/$2/g" $sources | mmdebstrap --quiet --variant=apt "${@:3}" "$2" "$1" -
}

# packages_of GROUP [SUFFIX]: of mk/packages.list, with commas between.
packages_of() { sed -n "s/^$1: *//p" "$ROOT/mk/packages.list" | xargs printf "%s${2:-}\n" | paste -sd,; }

# pack_modules FOLDER MODULE...: with all that they need, named in the order of loading.
pack_modules() {
    local file i=10
    mkdir -p "$1"
    for file in $(modprobe -d "$KERNEL" -S "$(ls "$KERNEL/lib/modules")" -a --show-depends "${@:2}" |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }'); do
        i=$((i + 1))
        xz -dcf "$file" >"$1/$i.ko"
    done
}

# Unpacks Debian's kernel, without installing it, and makes an initramfs that enters a shared folder.
prepare_kernel() (
    set -e
    [ ! -s "$KERNEL/initrd" ] || exit 0
    rm -rf "$KERNEL" && mkdir -p "$KERNEL"/start/{bin,root} && cd "$KERNEL"
    apt-get download -qq "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')" 2>/dev/null
    dpkg -x linux-image*.deb . && rm linux-image*.deb
    [ -d lib ] || ln -s usr/lib lib
    depmod -b . "$(ls lib/modules)"
    pack_modules start/modules virtio_pci 9pnet_virtio 9p
    cp "$(command -v busybox)" start/bin/
    cat >start/init <<'END'
#!/bin/busybox sh
for module in /modules/*; do /bin/busybox insmod $module; done
/bin/busybox mount -t 9p -o trans=virtio,cache=loose,msize=512000 host /root
/bin/busybox mount -t devtmpfs dev /root/dev
exec /bin/busybox switch_root /root $first
END
    chmod +x start/init
    (cd start && find . | cpio --quiet -o -H newc) >initrd.part
    mv initrd.part initrd
)

# boot SECONDS FOLDER PROGRAM ARGUMENT...: with FOLDER as its root, read-only if that is /. It has no
# network. Prints the guest's TAP lines and comments.
boot() {
    local console share=path=$2
    console=$(mktemp)
    [ "$2" != / ] || share+=,readonly=on
    prepare_kernel
    timeout -k 5 "$1" qemu-system-x86_64 -accel tcg -m 1G -smp 2 -cpu max -nic none -nographic -no-reboot \
        -serial mon:stdio -serial null -serial null \
        -kernel "$KERNEL"/boot/vmlinuz-* -initrd "$KERNEL/initrd" -append "console=ttyS0 quiet panic=-1 first=$3 ${*:4}" \
        -virtfs "local,$share,mount_tag=host,security_model=none,multidevs=remap" </dev/null >"$console" 2>&1
    sed -i 's/\r//g' "$console"
    grep -aE '^(ok|not ok|#) ' "$console"
    grep -aq '^# finished' "$console" ||
        { echo 'not ok - the guest did not finish' && tail -n 20 "$console" | sed 's/^/# /'; }
    rm "$console"
}
