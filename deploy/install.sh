#!/usr/bin/env bash
# Installs or upgrades rtd as a service, on 64-bit Raspberry Pi OS or Debian 12 and later.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [OPTION]...

Run it again to upgrade: the configuration and the state are kept.

For the first configuration:
  --rover URL      the receiver; by default the one u-blox on USB
  --base URL       corrections, as ntrip://HOST:2101/MOUNT
  --user NAME      the caster's login; the password is asked for, or read from standard input
  --lan            serve the status page, metrics and NMEA to the network, without a login

  --uninstall      remove rtd, but keep its configuration and state
  --purge          remove those too
  --root FOLDER    work in FOLDER instead of /, and start nothing
END
}

say() { printf '%s\n' "$*"; }
fail() { say "install.sh: $*" >&2; exit 1; }

action=install root='' rover='' base='' user='' lan=''
while (($#)); do
    case $1 in
    --rover | --base | --user | --root)
        [[ -n ${2-} ]] || fail "$1 needs a value."
        [[ $2 != *[\"\\[:cntrl:]]* ]] || fail "$1 cannot hold quotes or backslashes."
        printf -v "${1#--}" %s "$2"
        shift
        ;;
    --lan) lan=yes ;;
    --uninstall | --purge) action=${1#--} ;;
    -h | --help) usage; exit ;;
    *) usage >&2; exit 2 ;;
    esac
    shift
done
[[ -z $user || -n $base ]] || fail "--user goes with --base."
[[ -z $root ]] || root=$(realpath -m "$root")
root=${root%/}
[[ -n $root || $EUID == 0 ]] || fail "this needs root: run it with sudo."

checkout=$(cd "$(dirname "$0")/.." && pwd)
opt=$root/opt/rtd etc=$root/etc/rtd units=$root/etc/systemd/system
rule=$root/etc/udev/rules.d/70-rtd.rules account=$root/etc/sysusers.d/rtd.conf
launcher=$root/usr/local/bin/rtd

live() { [[ -z $root && -d /run/systemd/system ]]; }

check_system() {
    [[ $(getconf LONG_BIT) == 64 ]] || fail "rtd needs a 64-bit system: use the 64-bit Raspberry Pi OS."
    command -v systemd-sysusers >/dev/null || fail "the service needs systemd."
    if [[ -z $root ]] && ! python3 -c 'import ensurepip' 2>/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq python3-venv
    fi
    if [[ -z $root ]] && ! { command -v c++ && command -v python3-config; } >/dev/null; then
        { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq g++ python3-dev; } ||
            say "g++ and python3-dev could not be installed, so rtd will need about twice the CPU."
    fi
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "rtd needs Python 3.11 or later, as in Debian 12."
}

# Beside the present release, which stays in use if anything fails.
build_release() {
    say "Installing rtd and its libraries, and compiling. On a Pi this takes some minutes."
    mkdir -p "$opt"
    release=$(mktemp -d "$opt/release-XXXXXX")
    trap 'rm -rf "$release"' EXIT
    chmod 755 "$release"
    python3 -m venv "$release"
    mkdir "$release/source" # a copy, or the build would leave root's files in the checkout
    cp -r "$checkout"/{pyproject.toml,setup.py,README.md,rtd,decoders,solvers,rtd_kernels,compiler} \
        "$release/source"
    "$release/bin/pip" install --quiet --disable-pip-version-check --prefer-binary \
        --constraint "$checkout/constraints.txt" "$release/source" ||
        fail "the libraries could not be installed: check the network and the clock."
    rm -r "$release/source"
}

add_account() {
    install -D -m 644 "$checkout/systemd/rtd.sysusers" "$account"
    ((EUID != 0)) || systemd-sysusers ${root:+"--root=$root"} rtd.conf
}

first_configuration() {
    local text
    text=$(<"$checkout/deploy/rtd.toml")
    [[ -z $rover ]] || text=${text/'"serial://auto"'/"\"$rover\""}
    [[ -z $lan ]] || text=${text//'"127.0.0.1:'/'"0.0.0.0:'}
    if [[ -n $base ]]; then
        text=${text/$'#[[base]]\n#url = "ntrip://caster.example.org:2101/MOUNT"'/"[[base]]"$'\n'"url = \"$base\""}
    fi
    if [[ -n $user ]]; then
        text=${text/$'#user = "me@example.org"\n#'/"user = \"$user\""$'\n'}
    fi
    say "$text"
}

configure() {
    local file=$etc/rtd.toml
    install -d -m 755 "$etc"
    install -d -m 700 "$etc/credentials"
    [[ -e $etc/credentials/caster ]] || install -m 600 /dev/null "$etc/credentials/caster"
    if [[ ! -e $file ]]; then
        file=$etc/first.toml
        [[ -z $user ]] || say "$password" >"$etc/credentials/caster"
        install -m 640 <(first_configuration) "$file"
        ((EUID != 0)) || chgrp "$(awk -F: '$1 == "rtd" { print $3 }' "$root/etc/group")" "$file"
    fi
    if ! STATE_DIRECTORY=$root/var/lib/rtd "$release/bin/rtd" check "$file" >/dev/null; then
        rm -f "$etc/first.toml"
        fail "the configuration is refused, so this release is not put to use."
    fi
    [[ -e $etc/rtd.toml ]] || mv "$file" "$etc/rtd.toml"
}

activate() {
    local first=yes old
    [[ ! -L $opt/current ]] || first=''
    ln -sfn "${release##*/}" "$opt/current"
    trap - EXIT
    mkdir -p "${launcher%/*}"
    ln -sfn "$opt/current/bin/rtd" "$launcher"
    install -D -m 644 -t "$units" "$checkout"/systemd/rtd{,@}.service
    install -D -m 644 "$checkout/deploy/70-rtd.rules" "$rule"
    [[ -z $first ]] || systemctl --quiet ${root:+"--root=$root"} enable rtd.service
    if live; then
        if ! { udevadm control --reload && udevadm trigger --subsystem-match=tty; }; then
            say "udev did not reload: replug the receiver."
        fi
        systemctl daemon-reload
        if [[ -n $first ]]; then systemctl start rtd.service; else systemctl try-restart rtd.service 'rtd@*.service'; fi ||
            fail "the service did not start: see 'journalctl -u rtd'."
    fi
    for old in "$opt"/release-*; do
        [[ $old == "$release" ]] || rm -rf "$old"
    done
}

uninstall() {
    if live; then systemctl stop rtd.service 'rtd@*.service' || true; fi
    rm -f "$units"/{,*.wants/}rtd{,@*}.service "$rule" "$account" "$launcher"
    rm -rf "$opt"
    if live; then systemctl daemon-reload; fi
}

case $action in
install)
    if [[ -e $etc/rtd.toml && -n $rover$base$lan ]]; then
        fail "$etc/rtd.toml exists: edit it, and upgrade without options."
    fi
    check_system
    if [[ -n $user ]]; then
        IFS= read -rsp "Password of $user: " password || [[ -n $password ]] || fail "no password was given."
        say
    fi
    build_release
    add_account
    configure
    activate
    say "rtd is installed. Its configuration is $etc/rtd.toml; 'rtd status' shows how it is doing."
    ;;
uninstall)
    uninstall
    say "rtd is removed. $etc, $root/var/lib/rtd and the user rtd are kept; --purge removes them."
    ;;
purge)
    uninstall
    rm -rf "$etc" "$root"/var/lib/rtd{,-*}
    if [[ -z $root ]] && getent passwd rtd >/dev/null; then userdel rtd; fi
    say "rtd is removed, with its configuration and state."
    ;;
esac
