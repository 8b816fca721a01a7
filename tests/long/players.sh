#!/bin/bash
# The recipes of docs/media.md in real players, across a late join, an outage, a restart of the sender and the end of its
# sound. The camera films a stopwatch, so the age of each picture that a player shows is measured from outside. The same
# players also play recordings whose pictures change size.
# shellcheck source=tests/e2e/stopwatch.sh
. "$(dirname "$0")/../e2e/stopwatch.sh"

FIGURES=$(mktemp)
trap 'sed "s/^/# /" "$FIGURES"; rm "$FIGURES"' EXIT

# At their defaults players join 5 s behind. A fault of the timeline adds a second or more at each event.
MOST_AT_JOIN_MS=3000
MOST_ADDED_MS=900
SETTLE_S=4   # after each event, before a player is judged
WATCH_S=2

FFPLAY=(ffplay -fflags nobuffer -flags low_delay -analyzeduration 200000 -fpsprobesize 0 -sync ext)
MPV=(mpv --profile=low-latency --no-cache --video-sync=desync)
VLC=(cvlc --network-caching 300 --clock-jitter 0)
NOT_ROOT=() # VLC refuses to run as root
[ "$(id -u)" -ne 0 ] || NOT_ROOT=(setpriv --reuid nobody --regid nogroup --clear-groups)

# ffplay and mpv cannot write what they show, so filters report the stopwatch's reading and the sound's peak.
READ_SOUND=astats=metadata=1:reset=1:measure_perchannel=none:measure_overall=Peak_level,ametadata=print:direct=1:file=

# play NAME SOURCE FLAG...: NAME starts with the player's. Leaves the pictures' ages in NAME.ages, and the sound in
# NAME.pcm or its peaks in NAME.peaks. For GStreamer, SOURCE is the start of a pipeline, and the two flags are the elements
# that decode its video and its sound.
play() {
    local name=$1 source=$2 reader=screen
    shift 2
    [[ $name == vlc* || $name == gstreamer* ]] || reader=readings
    mkfifo -m 666 "$name.screen"
    # shellcheck disable=SC2016 # the inner shell expands them
    start "$name.ages" sh -c 'exec stopwatch "$0" 0<>"$1"' $reader "$name.screen"
    stopwatch now >"$name.started"
    case $name in
    ffplay*)
        start "$name.txt" env SDL_VIDEODRIVER=dummy SDL_AUDIODRIVER=dummy "${FFPLAY[@]}" "$@" -v warning \
            -vf "$(reading_filter "$name.screen")" -af "$READ_SOUND$name.peaks" "$source"
        ;;
    mpv*)
        start "$name.txt" "${MPV[@]}" "$@" --no-config --quiet --vo=null --ao=null \
            --vf="lavfi=[$(reading_filter "$name.screen")]" --af="lavfi=[$READ_SOUND$name.peaks]" "$source"
        ;;
    vlc*)
        start "$name.txt" "${NOT_ROOT[@]}" env HOME="$PWD" "${VLC[@]}" "$@" -v --no-dbus --no-osd --vout yuv --yuv-yuv4mpeg2 \
            --yuv-chroma I420 --yuv-file "$name.screen" --aout afile --no-audiofile-wav --audiofile-file "$name.pcm" "$source"
        ;;
    gstreamer*)
        # shellcheck disable=SC2086 # one word an element
        start "$name.txt" gst-launch-1.0 $source name=d \
            d. ! $1 queue ! videoconvert ! video/x-raw,format=Y444 ! videoconvert ! video/x-raw,format=I420 ! y4menc ! \
            filesink location="$name.screen" sync=true buffer-mode=unbuffered \
            d. ! $2 queue ! audioconvert ! filesink location="$name.pcm" sync=true buffer-mode=unbuffered
        ;;
    esac
    players+=("$name")
    wait_for 30 test -s "$name.ages" # so that no player's start is timed while another loads
}

sound_bytes() { cat "$1".{pcm,peaks} 2>/dev/null | wc -c; }

# is_heard NAME BYTES: the player has played sound, and not only silence, since it had written so many bytes.
is_heard() {
    if [ -e "$1.peaks" ]; then
        tail -c "+$(($2 + 1))" "$1.peaks" | awk -F= 'NF == 2 && $2 !~ /inf/ && $2 > -30 { loud++ } END { exit loud < 25 }'
    else
        [ "$(tail -c "+$(($2 + 1))" "$1.pcm" | tr -d '\0\377' | wc -c)" -gt 48000 ]
    fi
}

# watch_players EVENT SOUND: adds a line for each player to figures.json. SOUND says whether there should be any.
watch_players() {
    local name from heard sound
    local -A bytes
    sleep $SETTLE_S
    from=$(stopwatch now)
    for name in "${players[@]}"; do bytes[$name]=$(sound_bytes "$name"); done
    sleep $WATCH_S
    for name in "${players[@]}"; do
        if [[ $name == *-mute ]]; then sound=false; else sound=$2; fi
        if is_heard "$name" "${bytes[$name]}" 2>/dev/null; then heard=true; else heard=false; fi
        awk -v from="$from" -v to=$((from + WATCH_S * 1000)) -v started="$(<"$name.started")" -v name="$name" -v event="$1" \
            -v sound="$sound" -v heard=$heard '
            NR == 1 { start = $1 - started }
            $1 >= from && $1 < to { pictures++; if ($2 > oldest) oldest = $2 }
            END { printf "{\"name\":\"%s\",\"event\":\"%s\",\"start_ms\":%d,\"pictures\":%d,\"oldest_ms\":%d,\"sound\":%s,\"heard\":%s}\n",
                         name, event, start, pictures, oldest, sound, heard }' "$name.ages"
    done >>figures.json
}

# outlast CODEC PLAYERS FLAG...: the function PLAYERS starts them, and the flags are the receiver's.
outlast() {
    local codec=$1 players=()
    use_fast_build
    chmod 777 .
    listen run "${@:3}"
    start_link run "$port" --schedule '0s delay=5ms'
    send_stopwatch "$link_port" --codec "$codec" --audio input
    await run.receiver.json '.frames_whole > 75'
    $2
    watch_players join true

    stop "$link"
    start run.link.log uepcast link --listen "127.0.0.1:$link_port" --to "127.0.0.1:$port" --schedule '0s loss=1; 2s delay=5ms'
    sleep 2
    watch_players outage true

    kill -KILL "$sender"
    wait "$sender" 2>/dev/null || :
    sleep 2
    send_stopwatch "$link_port" --codec "$codec" --audio input
    flows run
    watch_players restart true

    stop "$sender"
    send_stopwatch "$link_port" --codec "$codec"
    flows run
    watch_players 'no sound' false

    # For each event: the age of the oldest picture, and in brackets how many pictures were shown.
    jq -rs --arg codec "$codec" 'group_by(.name)[] | "\($codec) in \(.[0].name): starts in \(.[0].start_ms) ms; " +
        (map("\(.event) \(.oldest_ms) ms (\(.pictures)\(if .sound == .heard then "" else ", wrong sound" end))") | join(", "))' figures.json >>"$FIGURES"
    expect_json figures.json "group_by(.name) | all(.[0].oldest_ms as \$joined | \$joined < $MOST_AT_JOIN_MS and
        all(.pictures >= $((WATCH_S * 30 / 2)) and .oldest_ms < \$joined + $MOST_ADDED_MS and .sound == .heard))"
}

play_muxed() {
    local player format
    for player in ffplay mpv vlc; do play $player-ts "http://127.0.0.1:$http/live.ts"; done
    for player in ffplay mpv vlc; do play $player-mp4 "http://127.0.0.1:$http/live.mp4"; done
    for format in ts mp4; do play gstreamer-$format "souphttpsrc location=http://127.0.0.1:$http/live.$format ! decodebin" '' ''; done
    play vlc-udp "udp://@127.0.0.1:$udp"
}

outlast_muxed() {
    local http udp
    http=$(free_port) udp=$(free_port)
    outlast "$1" play_muxed --http "127.0.0.1:$http" --output "udp://127.0.0.1:$udp"
}

play_rtp() {
    chmod 644 ./*.sdp
    play ffplay-rtp ffplay.sdp -protocol_whitelist file,rtp,udp -sync audio
    play mpv-rtp mpv.sdp
    mkfifo -m 666 vlc.pipe
    start pipe.log cp vlc.sdp vlc.pipe
    play vlc-rtp-mute "stream://$PWD/vlc.pipe" --demux avformat --file-caching 300 --no-audio
    play gstreamer-rtp "filesrc location=gstreamer.sdp ! sdpdemux" 'rtph264depay ! avdec_h264 !' 'rtpopusdepay ! opusdec !'
}

test_h264_as_it_came() { outlast_muxed h264; }
test_jpeg2000_transcoded() { outlast_muxed jpeg2000; }

test_rtp_from_its_sdp_file() {
    local player outputs=()
    for player in ffplay mpv vlc gstreamer; do outputs+=(--output "rtp://127.0.0.1:$(free_port)?sdp=$player.sdp"); done
    outlast h264 play_rtp "${outputs[@]}"
}

# Each pictures_in_* prints the size and the checksum of every picture that a player gets from a file.
list_pictures() { sed -nE 's/.* s:([0-9x]+) .* checksum:([0-9A-F]+) .*/\1 \2/p'; }
pictures_in_ffmpeg() { ffmpeg -nostdin -xerror -i "$1" -vf showinfo -f null - 2>&1 | list_pictures; }

pictures_in_mpv() {
    mpv --no-config --quiet --untimed --vo=null --ao=null --vf='lavfi=[showinfo]' --msg-level=ffmpeg=v "$1" 2>&1 | list_pictures
}

# VLC plays in real time, and writes Y4M with a new header for each size. At each change it discards the pictures that
# it has decoded ahead, so it is given a short cache.
pictures_in_vlc() {
    local reader start end
    mkfifo -m 666 "$1.screen"
    # shellcheck disable=SC2094 # it is a FIFO
    exec 3<>"$1.screen" 4<"$1.screen" # VLC closes the FIFO at each change, which must not end the reader
    cat <&4 3>&- >"$1.shown" &
    reader=$!
    timeout 60 "${NOT_ROOT[@]}" env HOME="$PWD" cvlc --no-dbus --no-osd --play-and-exit --file-caching 100 \
        --no-drop-late-frames --no-avcodec-hurry-up --vout yuv --yuv-yuv4mpeg2 --yuv-chroma I420 --yuv-file "$1.screen" \
        "$1" >"$1.vlc.txt" 2>&1
    exec 3>&- 4<&-
    wait $reader
    for end in $(grep -abo 'YUV4MPEG2 W' "$1.shown" | cut -d: -f1) "$(stat -c %s "$1.shown")"; do
        [ "$end" -eq 0 ] || head -c "$end" "$1.shown" | tail -c "+$((start + 1))" | pictures_in_ffmpeg -
        start=$end
    done
    rm "$1.shown"
}

# record_changes_of_size CODEC: a link collapses and recovers. Leaves run.mkv, run.mp4, run.ts and run.CODEC.
record_changes_of_size() {
    make_clip 120 480x270
    listen run --output run.mkv --output run.mp4 --output run.ts --output "run.$1"
    start_link run "$port" --schedule '0s delay=5ms,rate=3M; 3s delay=5ms,rate=50k; 7s delay=5ms,rate=3M'
    start_sender run "$link_port" --input clip.y4m --loop --codec "$1" --bitrate 2M --latency auto
    wait_for 60 expect_json run.receiver.json 'any(.sent_width != null and .sent_width < 480)'
    wait_for 60 expect_json run.receiver.json 'last | .sent_width == 480'
    stop_after run $(($(last run.sender.json frames_sent) + 30))
}

# Decoding is exact, so every player must show the very pictures of the bare stream. VLC may repeat a picture, and may
# lose half a second of them at each change.
plays_through_changes_of_size() {
    local file player shown all
    use_fast_build
    chmod 777 .
    record_changes_of_size "$1"
    pictures_in_ffmpeg "run.$1" | uniq >recorded.txt
    cut -d' ' -f1 recorded.txt | uniq >sizes.txt
    all=$(wc -l <recorded.txt)
    [ "$(grep -c 480x270 sizes.txt)" -ge 2 ] || fail "the size did not fall and rise: $(xargs <sizes.txt)"
    for file in run.{mkv,mp4,ts,"$1"}; do
        for player in ffmpeg mpv; do
            "pictures_in_$player" "$file" | uniq | cmp - recorded.txt || fail "$player does not play all of $file"
        done
        pictures_in_vlc "$file" | uniq >vlc.txt
        shown=$(grep -cFxf vlc.txt recorded.txt)
        echo "$1 in $file, $(wc -l <sizes.txt) stretches of one size: VLC shows $shown of $all pictures" >>"$FIGURES"
        ! grep -vFxf recorded.txt vlc.txt || fail "VLC shows wrong pictures of $file"
        ((all - shown <= 15 * $(wc -l <sizes.txt))) || fail "VLC shows only $shown of the $all pictures of $file"
        tail -n 10 recorded.txt | grep -qFx "$(tail -n 1 vlc.txt)" || fail "VLC does not reach the end of $file"
    done
}

test_a_recording_of_h264_plays_through_changes_of_size() { plays_through_changes_of_size h264; }
test_a_recording_of_h265_plays_through_changes_of_size() { plays_through_changes_of_size h265; }

unset http_proxy
run_tests
