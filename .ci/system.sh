#!/bin/sh
# Make sure of `java` (17 or later), `chromium`, the `network` tools or Python's `venv` module.
# Installs it where that needs no password, and otherwise prints the one command that will.
set -eu

has_java() {
    major=$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p')
    [ "${major:-0}" -ge 17 ]
}

has() { command -v "$1" >/dev/null 2>&1; }

has_network_tools() (PATH=$PATH:/usr/sbin:/sbin && has ip && has nft)

if [ "$1" = java ] && has_java; then exit 0; fi
if [ "$1" = chromium ] && has chromium; then exit 0; fi
if [ "$1" = network ] && has_network_tools; then exit 0; fi

sudo="sudo "
if [ "$1" = venv ]; then
    install="apt-get update -qq && apt-get install -y -qq python3-venv"
elif [ "$1" = chromium ]; then
    install="apt-get update -qq && apt-get install -y -qq chromium"
elif [ "$1" = network ]; then
    install="apt-get update -qq && apt-get install -y -qq iproute2 nftables"
elif has apt-get; then
    install="apt-get update -qq && (apt-get install -y -qq openjdk-17-jre-headless || apt-get install -y -qq openjdk-21-jre-headless)"
elif has dnf; then
    install="dnf install -y java-21-openjdk-headless || dnf install -y java-17-openjdk-headless"
elif has apk; then
    install="apk add openjdk17-jre-headless"
elif has pacman; then
    install="pacman -S --noconfirm jre17-openjdk-headless"
elif has brew; then
    install="brew install --cask temurin@17" sudo=""
else
    echo "Spark needs Java 17 or later. Install a JDK, and point JAVA_HOME at it." >&2
    exit 1
fi

if [ "$(id -u)" = 0 ] || [ -z "$sudo" ]; then
    sh -c "$install" || true
elif sudo -n true 2>/dev/null; then
    sudo -n sh -c "$install" || true
fi

if [ "$1" = venv ] && python3 -c "import ensurepip" 2>/dev/null; then exit 0; fi
if [ "$1" = java ] && has_java; then exit 0; fi
if [ "$1" = chromium ] && has chromium; then exit 0; fi
if [ "$1" = network ] && has_network_tools; then exit 0; fi
echo "$1 is missing or too old${JAVA_HOME:+ (JAVA_HOME is $JAVA_HOME)}. Run this, then try again:" >&2
echo "    ${sudo}sh -c '$install'" >&2
exit 1
