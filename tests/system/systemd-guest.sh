#!/bin/bash
# What a field engineer does, in the guest that systemd.sh boots. Each step builds on the last.

sender=uepcast-sender@main receiver=uepcast-receiver@main

# eventually COMMAND...
eventually() {
    local end=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $end ] || return 1
        sleep 0.5
    done
}
# Given no input at all, jq 1.6 succeeds unless it is asked for some.
field() { uepcast status --json "$1" | jq -en "input | $2"; }
property() { systemctl show --value -p "$2" "$1"; }
video_flows() { eventually field receiver ".state == \"receiving\" and .frames_whole > $(field receiver .frames_whole || echo 0) + 10"; }

the_package_installs_and_video_flows() {
    dpkg -i /root/uepcast_*.deb
    uepcast keygen >/etc/uepcast/main.key
    echo 'size = "64x48"; fps = 10; latency = "800ms";' >>/etc/uepcast/sender/main.conf
    sed -i 's/^bitrate.*/bitrate = "300k";/' /etc/uepcast/sender/main.conf
    echo 'output = ["camera.mkv"]; http = "127.0.0.1:8080";' >>/etc/uepcast/receiver/main.conf
    systemctl enable --now $receiver $sender
    video_flows
    eventually sh -c "systemctl show -p StatusText $receiver | grep whole"
    [ "$(stat -c %U "/proc/$(property $receiver MainPID)")" = uepcast ]
    grep -q "^Groups:.*\b$(getent group video | cut -d: -f3)\b" "/proc/$(property $sender MainPID)/status"
}

a_reload_applies_and_a_bad_one_changes_nothing() {
    local pid
    pid=$(property $sender MainPID)
    sed -i 's/^bitrate.*/bitrate = "200k";/' /etc/uepcast/sender/main.conf
    systemctl reload $sender
    eventually field sender '.target_bps == 200000'
    sed -i 's/^bitrate.*/bitrate = "fast";/' /etc/uepcast/sender/main.conf
    if systemctl reload $sender; then return 1; fi
    eventually sh -c "journalctl -p err -t uepcast-sender | grep 'is not a rate'"
    sed -i 's/^bitrate.*/bitrate = "200k";/' /etc/uepcast/sender/main.conf
    video_flows
    field sender ".pid == $pid and .target_bps <= 200000"
}

killed_daemons_come_back() {
    local role pid
    for role in sender receiver; do
        pid=$(field $role .pid)
        kill -KILL "$pid"
        eventually field $role ".pid != $pid"
        video_flows
    done
    [ -s /var/lib/uepcast/receiver-main/camera.mkv ]
    [ -s /var/lib/uepcast/receiver-main/camera-2.mkv ]
}

the_watchdog_restarts_a_frozen_daemon() {
    local pid
    pid=$(field sender .pid)
    kill -STOP "$pid"
    eventually field sender ".pid != $pid"
    video_flows
    [ "$(property $receiver NRestarts)" = 1 ]
}

a_camera_whose_driver_comes_after_the_service_is_allowed() {
    local settings=/etc/uepcast/sender/main.conf module pid
    cp $settings /root/before.conf
    sed -i 's|^input.*|input = "/dev/video0";|' $settings
    systemctl restart $sender
    eventually field sender '.input == "/dev/video0" and .state == "no_input"'
    pid=$(field sender .pid)
    for module in /root/camera/*; do insmod "$module"; done
    eventually field sender ".frames_sent > 5 and .pid == $pid"
    grep -q "^Groups:.*\b$(getent group render | cut -d: -f3)\b" "/proc/$pid/status"
    cp /root/before.conf $settings
}

only_an_instance_with_the_drop_in_may_open_a_card() {
    echo 'path = ["wifi:lo"];' >>/etc/uepcast/receiver/main.conf
    systemctl reload $receiver
    eventually sh -c "journalctl -t uepcast-receiver | grep 'needs CAP_NET_RAW'"
    install -Dm644 /usr/share/uepcast/raw-wifi.conf /etc/systemd/system/$receiver.service.d/raw-wifi.conf
    systemctl daemon-reload
    systemctl restart $receiver
    eventually sh -c "journalctl -t uepcast-receiver | grep 'not in monitor mode'"
    grep -q '^CapEff:.0*2000$' "/proc/$(property $receiver MainPID)/status"
    grep -q '^CapEff:.0*$' "/proc/$(property $sender MainPID)/status"
    rm -r /etc/systemd/system/$receiver.service.d
    systemctl daemon-reload
}

both_services_may_open_a_serial_port() {
    local role
    echo 'data = ["serial:/dev/ttyS1:57600"];' >>/etc/uepcast/sender/main.conf
    echo 'data = ["serial:/dev/ttyS2:57600"];' >>/etc/uepcast/receiver/main.conf
    systemctl restart $sender $receiver
    for role in sender receiver; do eventually field $role '.data[0].state == "linked"'; done
    sed -i '/^data = /d' /etc/uepcast/{sender,receiver}/main.conf
}

both_units_are_rated_2_or_better() {
    systemd-analyze security --threshold=20 $sender
    systemd-analyze security --threshold=20 $receiver
}

an_upgrade_restarts_the_services_and_removal_stops_them() {
    local pid
    pid=$(field sender .pid)
    dpkg -i /root/uepcast_*.deb
    eventually field sender ".pid != $pid and .target_bps <= 200000"
    dpkg -r uepcast
    [ "$(property $sender MainPID)$(property $receiver MainPID)" = 00 ]
    [ -s /etc/uepcast/main.key ]
}

for step in the_package_installs_and_video_flows a_reload_applies_and_a_bad_one_changes_nothing killed_daemons_come_back \
    the_watchdog_restarts_a_frozen_daemon a_camera_whose_driver_comes_after_the_service_is_allowed \
    only_an_instance_with_the_drop_in_may_open_a_card both_services_may_open_a_serial_port both_units_are_rated_2_or_better \
    an_upgrade_restarts_the_services_and_removal_stops_them; do
    (
        set -e
        $step
    ) >/run/step.log 2>&1
    # shellcheck disable=SC2181 # inside a condition, the subshell would ignore set -e
    if [ $? -eq 0 ]; then
        echo "ok - $step"
    else
        echo "not ok - $step"
        { tail -n 5 /run/step.log && journalctl --no-pager -n 15; } | sed 's/^/# /'
    fi
done
echo '# finished'
sleep 1
