#!/usr/bin/env bash
# Installs or upgrades emcsite as a service, from the checkout that holds this file.
set -euo pipefail
umask 022
unset PYTHONPATH
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}
root=
operators=()

usage="Usage: install.sh [--operator USER]... [--root DIR]
  --operator USER  let this user command the station and read its results
  --root DIR       install under DIR, leaving this machine's packages, users and services alone"

refuse() {
    echo "install.sh: $1" >&2
    exit 2
}

read_arguments() {
    while (($#)); do
        case $1 in
        -h | --help) echo "$usage" && exit ;;
        --root | --operator) [[ -n ${2:-} ]] || refuse "$1 needs a value." ;;
        *) refuse "$1 is not an option."$'\n'"$usage" ;;
        esac
        if [[ $1 == --root ]]; then root=$(realpath -m -- "$2"); else operators+=("$2"); fi
        shift 2
    done
    root=${root%/}
    [[ -n $root || $EUID == 0 ]] || refuse "this needs root. Run it with sudo."
    for user in "${operators[@]}"; do
        [[ -n $(number_in passwd "$user") ]] || refuse "there is no user $user in $root/etc/passwd."
    done
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        refuse "$python is not Python 3.11 or later. Use Raspberry Pi OS 12 or later, or set PYTHON."
}

number_in() {
    [[ ! -e $root/etc/$1 ]] || awk -F: -v name="$2" '$1 == name { print $3 }' "$root/etc/$1"
}

# By number, since under --root the names are not this machine's.
give_to_station() {
    ((EUID)) || chown -h "$(number_in passwd emcsite):$(number_in group emcsite)" "$1"
}

installed() {
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$1" 2>&1) == installed ]]
}

install_packages() {
    local wanted=() gpio=python3-rpi-lgpio
    "$python" -c 'import ensurepip' 2>/dev/null || wanted+=(python3-venv)
    # typst brings no font for Korean reports.
    installed fonts-nanum || wanted+=(fonts-nanum)
    if ((${#wanted[@]})); then
        echo "Installing with apt-get: ${wanted[*]}"
        apt-get update -qq
        apt-get install -qq --yes "${wanted[@]}"
    fi
    # The original RPi.GPIO cannot drive a Pi 5, and apt replaces it with this. Plain Debian lacks it.
    if grep -qs 'Raspberry Pi' /proc/device-tree/model && ! installed $gpio; then
        echo "Installing with apt-get: $gpio"
        { apt-get update -qq && apt-get install -qq --yes $gpio; } ||
            echo "install.sh: without $gpio, the gpio driver will not work. See docs/wiring.md." >&2
    fi
}

# Each install gets a venv of its own, so that one that fails leaves the working one in place.
install_program() {
    local home=$root/opt/emcsite previous old
    mkdir -p "$home"
    exec 9<"$home"
    flock --nonblock 9 || refuse "another install is under way. Let it finish."
    venv=$(mktemp -d "$home/venv-XXXXXX")
    trap 'rm -rf "$venv"; echo "install.sh: the install failed, and nothing was replaced." >&2' EXIT
    chmod 755 "$venv"
    echo "Installing emcsite in $venv. This can take some minutes."
    "$python" -m venv --system-site-packages "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$here/..[pdf,notify]"
    "$venv/bin/python" -I -c 'import controller.mqtt.bridge, controller.web.server, typst'
    "$venv/bin/emcsite" limits >/dev/null
    sync --file-system "$venv"
    trap - EXIT
    previous=$(readlink "$home/current" || true)
    ln -sfn "${venv##*/}" "$home/next"
    mv -T "$home/next" "$home/current"
    for old in "$home"/venv-??????; do
        [[ $old == "$venv" || $old == "$home/$previous" ]] || rm -rf "$old"
    done

    mkdir -p "$root/usr/local/bin"
    install -m 755 /dev/stdin "$root/usr/local/bin/emcsite" <<END
#!/bin/bash
# What an operator's command makes in the data folder, the daemon must be able to write.
umask g+rw
export EMCSITE_DATA=\${EMCSITE_DATA:-$(printf %q "$root/var/lib/emcsite")}
exec $(printf %q "$home/current/bin/emcsite") "\$@"
END
}

add_users() {
    mkdir -p "$root/etc"
    {
        cat "$here/sysusers.conf"
        for user in "${operators[@]}"; do echo "m $user emcsite"; done
    } | systemd-sysusers ${root:+"--root=$root"} -
}

make_folders() {
    local folder database
    for folder in "$root"/var/{lib/emcsite,lib/emcsite-collect,backups/emcsite}; do
        [[ -d $folder ]] || mkdir -p "$folder"
        give_to_station "$folder/"
        chmod 2770 "$folder"
    done
    # Made here, so that it belongs to the station even if an operator's command comes first.
    for database in "$root"/var/lib/{emcsite,emcsite-collect}/emcsite.db; do
        if [[ ! -e $database && ! -L $database ]]; then
            install -m 660 /dev/null "$database"
            give_to_station "$database"
        fi
    done
}

write_settings() {
    local file
    if [[ ! -e $root/etc/emcsite ]]; then
        rm -rf "$root/etc/.emcsite-new"
        "$venv/bin/emcsite" init "$root/etc/.emcsite-new" >/dev/null
        mkdir -p "$root/etc/.emcsite-new/plans"
        mv "$root/etc/.emcsite-new"/{plan.toml,plans/}
        mv -T "$root/etc/.emcsite-new" "$root/etc/emcsite"
    fi
    for file in "$here"/defaults/*; do
        [[ -e $root/etc/default/${file##*/} ]] || install -D -m 600 -t "$root/etc/default" "$file"
    done
}

# Under /usr/local, so that whatever you put in /etc overrides them and is never overwritten.
install_units() {
    local units=$root/usr/local/lib/systemd/system version
    install -D -m 644 -t "$units" "$here"/*.service "$here"/*.timer
    install -D -m 644 -t "$root/usr/local/lib/udev/rules.d" "$here"/*.rules
    version=$(systemd-sysusers --version | awk 'NR == 1 { print $2 + 0 }')
    if [[ ${version%.*} -ge 254 ]]; then
        install -D -m 644 -t "$units/emcsite.service.d" "$here/back-off.conf"
        install -D -m 644 -t "$units/emcsite-collect.service.d" "$here/back-off.conf"
    fi
}

# Without this, a Pi's kernel keeps a relay's coil driven after a crash. A line that has been
# commented out is the owner's choice, and stays.
release_pins_at_exit() {
    local config=$root/boot/firmware/config.txt
    if [[ -f $config ]] && ! grep -q strict_gpiod "$config"; then
        printf '\n[all]\n# emcsite: stop driving a pin when its program ends.\n%s\n' \
            dtparam=strict_gpiod >>"$config"
        echo "Added dtparam=strict_gpiod to $config. If the site has relays, add a gpio= line
for them (see docs/wiring.md), and reboot."
    fi
}

reload() {
    systemctl daemon-reload
    if [[ -S /run/udev/control ]]; then
        udevadm control --reload
        udevadm trigger --subsystem-match={tty,usb,usbmisc,gpio}
    fi
    systemctl try-restart emcsite.service emcsite-collect.service
}

read_arguments "$@"
[[ -n $root ]] || install_packages
install_program
add_users
make_folders
write_settings
install_units
release_pins_at_exit
[[ -n $root || ! -d /run/systemd/system ]] || reload
echo "Installed. On a new station, describe the site in $root/etc/emcsite/site.toml, and then:
  sudo systemctl enable --now emcsite emcsite-backup.timer"
