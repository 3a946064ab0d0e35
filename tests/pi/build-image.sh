#!/usr/bin/env bash
# Makes FOLDER/{kernel,initramfs,root.img}: the least arm64 Debian that can run the installer.
# Packages are only unpacked, so nothing runs under emulation, and what their scripts would have
# done is done here. Run it as root, for the files' owners.
set -euo pipefail
umask 022
PATH+=:/usr/sbin:/sbin

folder=$(realpath -m "$1")
root=$folder/root
apt=$folder/apt
mirror=${DEBIAN_MIRROR:-http://deb.debian.org/debian}
packages=('?essential' usr-is-merged libstdc++6 mawk passwd systemd systemd-sysv dbus udev kmod)
packages+=(python3-venv busybox-static linux-image-arm64 tiny-initramfs)
boot_modules=(virtio_pci virtio_blk crc32c_generic ext4)
later_modules=(xhci_pci ftdi_sio cdc_acm autofs4)

# With apt's lists and settings in FOLDER, so that this computer's are left alone.
download() {
    mkdir -p "$apt"/{lists,archives}/partial
    : >"$apt/status"
    echo 'deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]' \
        "$mirror bookworm main" >"$apt/sources.list"
    local options=(
        -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Acquire::Languages=none
        -o Dir::State="$apt" -o Dir::State::status="$apt/status" -o Dir::Cache="$apt"
        -o Dir::Etc::SourceList="$apt/sources.list" -o Dir::Etc::SourceParts=/dev/null
        -o APT::Sandbox::User=root
    )
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --download-only --no-install-recommends "${packages[@]}"
}

unpack() {
    local name package
    for name in bin sbin lib; do
        mkdir -p "$root/usr/$name"
        ln -s "usr/$name" "$root/$name"
    done
    for package in "$apt"/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -xC "$root" --keep-directory-symlink
    done
    rm -r "$apt"
    rm -rf "$root"/usr/share/{doc,man,locale,info} "$root"/usr/lib/linux-image-*
    mv "$root"/boot/vmlinuz-* "$folder/kernel"
    version=$(ls "$root/lib/modules")
}

# The files of these modules, each after those that it needs.
module_files() {
    modprobe --dirname "$root" --set-version "$version" --all --show-depends "$@" |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }'
}

prune_modules() {
    depmod --basedir "$root" "$version"
    module_files "${boot_modules[@]}" "${later_modules[@]}" >"$folder/modules"
    find "$root/lib/modules/" -name '*.ko' | grep -vxFf "$folder/modules" | xargs rm
    rm "$folder/modules"
    depmod --basedir "$root" "$version"
}

make_initramfs() {
    local tree=$folder/initramfs.d module
    mkdir -p "$tree"/{dev,root}
    cp "$root/bin/busybox" "$tree"
    {
        echo '#!/busybox sh'
        for module in $(module_files "${boot_modules[@]}"); do
            cp "$module" "$tree"
            echo "/busybox insmod /${module##*/}"
        done
        echo '/busybox mount -t devtmpfs dev /dev'
        echo 'until /busybox mount -t ext4 /dev/vda /root; do /busybox sleep 1; done'
        echo 'exec /busybox switch_root /root /sbin/init'
    } >"$tree/init"
    chmod +x "$tree/init"
    (cd "$tree" && find . | cpio --quiet --create --format newc) >"$folder/initramfs"
    rm -r "$tree"
}

configure() {
    cp "$root/usr/share/base-passwd/passwd.master" "$root/etc/passwd"
    cp "$root/usr/share/base-passwd/group.master" "$root/etc/group"
    cp "$root/usr/share/libc-bin/nsswitch.conf" "$root/etc"
    ln -s mawk "$root/usr/bin/awk"
    mkdir -p "$root"/{dev,mnt,usr/local/bin,var/log/journal,etc/systemd/system/multi-user.target.wants}
    echo pi >"$root/etc/hostname"
    echo '127.0.0.1 localhost pi' >"$root/etc/hosts"
    python3 -c 'import uuid; print(uuid.uuid4().hex)' >"$root/etc/machine-id"
    # Byte code is the same on every processor; the guest makes its own if this Python differs.
    python3 -m compileall -qq -s "$root" -p / "$root/usr/lib/python3.11" || true
    cat >"$root/etc/systemd/system/shell.service" <<'END'
[Service]
Environment=PS1= PS2= TERM=dumb HOME=/root SYSTEMD_PAGER= SYSTEMD_COLORS=0
ExecStart=/bin/sh -c 'stty -echo; echo shell ready; exec bash --norc --noediting'
StandardInput=tty
TTYPath=/dev/ttyAMA0
KillSignal=SIGHUP
END
    ln -s ../shell.service "$root/etc/systemd/system/multi-user.target.wants"
    ln -s /dev/null "$root/etc/systemd/system/serial-getty@ttyAMA0.service"
}

rm -rf "$root"
mkdir -p "$folder"
download
unpack
prune_modules
make_initramfs
configure
mke2fs -q -F -t ext4 -d "$root" "$folder/partial.img" 3G
rm -r "$root"
mv "$folder/partial.img" "$folder/root.img"
