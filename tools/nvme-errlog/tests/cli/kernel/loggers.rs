// SPDX-License-Identifier: GPL-2.0

//! The forms in which people have the kernel's log.

use super::*;

const NOON: Option<&str> = Some("2025-04-09T12:23:03.000000Z");

fn story() -> String {
    [BAD_BLOCK, ABORT, RESET, OFF_BUS, GIVEN_UP, IO_ERROR].concat()
}

const VERDICT: &str = "critical: lost 1, media 1, hang 1";

#[test]
fn every_prefix_gives_the_same_verdict_and_its_own_time() {
    for (prefix, time) in [
        ("", None),
        ("[  892.973888] ", None),
        ("[   37.920588][  T117] ", None),
        ("[Dec15 21:35] ", None),
        ("[  +0.000041] ", None),
        ("kern  :err   : [  892.973888] ", None),
        ("<3>[  892.973888] ", None),
        ("3,1234,892973888,-;", None),
        ("kernel: ", None),
        ("[Wed Apr  9 12:23:03 2025] ", NOON),
        ("[Qua Abr  9 12:23:03 2025] ", NOON),
        ("2025-04-09T12:23:03,000000+00:00 ", NOON),
        ("2025-04-09T08:23:03-0400 nvme-box kernel: ", NOON),
        (
            "/var/log/syslog.7.gz:2025-04-09T14:23:03+02:00 box kernel: [ 8.010115] ",
            NOON,
        ),
        ("Wed 2025-04-09 14:23:03 CEST box kernel: ", NOON),
        ("Wed 2025-04-09 09:23:03 -03 kernel: ", NOON),
        ("1744201383.000000 box kernel: ", NOON),
        ("[Wed Apr  9 12:23:03 2025 <    1.000000>] ", NOON),
        ("[Ср апр  9 12:23:03 2025] ", NOON),
        ("[水  4月  9 12:23:03 2025] ", NOON),
        (
            "[su marras  9 12:23:03 2025] ",
            Some("2025-11-09T12:23:03.000000Z"),
        ),
        ("Wed Apr  9 12:23:03 2025 kern.warn kernel: ", NOON),
        ("2025 Apr  9 12:23:03 box kernel: ", NOON),
        ("kern: warning: [2025-04-09T12:23:03.0Z]: ", NOON),
        (
            "\"2025-04-09 12:23:03\",\"notice\",\"user\",\"\",\"box\",\"[40.712906] ",
            NOON,
        ),
        (">> [Wed Apr  9 12:23:03 2025] ", NOON),
        ("\x1b[32m[  892.973888] \x1b[0m\x1b[33m", None),
    ] {
        let verdicts = verdicts(prefixed(prefix, &story()));
        assert_eq!(summary(&verdicts), VERDICT, "{prefix}");
        assert_eq!(
            verdicts[0]["findings"][0]["last"].as_str(),
            time,
            "{prefix}"
        );
    }
    let verdicts = verdicts(prefixed("Apr 09 12:23:03 box kernel: ", &story()));
    assert!(text(&verdicts[0]["findings"][0], "last").ends_with("-04-09T12:23:03.000000Z"));
}

fn journal(transport: &str, boot: &str, lines: &str) -> String {
    let object = |line: &str| {
        let entry = serde_json::json!({
            "MESSAGE": line, "_TRANSPORT": transport, "_BOOT_ID": boot, "_HOSTNAME": "box",
            "__REALTIME_TIMESTAMP": "1744201383000000", "_KERNEL_SUBSYSTEM": "nvme",
        });
        format!("{entry}\n")
    };
    lines.lines().map(object).collect()
}

#[test]
fn the_journals_json_has_times_and_boots() {
    let all = verdicts(journal("kernel", "a", &story()) + &journal("kernel", "b", ABORT));
    assert_eq!(summary(&all), format!("{VERDICT} | warning: hang 1"));
    assert_eq!(all[0]["findings"][0]["last"].as_str(), NOON);
}

#[test]
fn a_time_since_boot_is_read_wherever_it_stands() {
    for prefix in [
        "[  892.973888] box kernel: ",
        "[  892.973888] kernel: ",
        "[  892.973888 <    1.000000 >] box kernel: ",
        "[  892.973888                ] box kernel: ",
        "[  892.973888 <    1.000000>] ",
    ] {
        let verdicts = verdicts(prefixed(prefix, &story()));
        assert_eq!(summary(&verdicts), VERDICT, "{prefix}");
        let reason = text(&verdicts[0], "reason");
        assert!(reason.contains("lost at 892 s after boot"), "{reason}");
    }
}

#[test]
fn a_zone_is_no_machine() {
    let log = prefixed("Sat 2025-03-29 12:00:00 CET kernel: ", ABORT)
        + &prefixed("Sun 2025-03-30 12:00:00 CEST kernel: ", ABORT);
    assert_eq!(summary(&verdicts(log)), "warning: hang 2");
}

#[test]
fn each_form_that_has_fields_gives_what_the_short_form_does() {
    let module = "nvme_error_log: nvme0: model \"M\", serial \"S\"\n\
        nvme_error_log: nvme0: error_count=1 class=device sqid=1 status_field=0x0006 trigger=aen\n";
    let forms: [fn(&str, &str) -> String; 6] = [
        |by, line| journal(by, "a", line),
        |by, line| format!("data: {}\n", journal(by, "a", line)),
        |by, line| format!("\x1e{}", journal(by, "a", line)),
        |by, line| {
            let entry: Value = serde_json::from_str(&journal(by, "a", line)).unwrap();
            format!("{entry:#}\n").replace("\": ", "\" : ")
        },
        |by, line| {
            format!("__REALTIME_TIMESTAMP=1744201383000000\nMESSAGE={line}\n_TRANSPORT={by}\n\n")
        },
        |by, line| {
            format!(
                "Wed 2025-04-09 20:23:03.000000 CST [s=1;i=b;b=a;m=1;t=6325787d9b7c0;x=5]\n    \
                 MESSAGE={line}\n    _TRANSPORT={by}\n"
            )
        },
    ];
    for form in forms {
        let forged = form("syslog", &GIVEN_UP.trim_end().replace("nvme0", "nvme1"));
        let lines = module.to_owned() + &[BAD_BLOCK, ABORT, RESET, GIVEN_UP].concat();
        let lines = String::from_iter(lines.lines().map(|line| form("kernel", line)));
        let noise = form("syslog", &"all is well ".repeat(50));
        // The longer one is read as a stream.
        for noise in [noise.clone(), noise.repeat(2000)] {
            let all = verdicts([&*forged, &noise, &lines].concat());
            let expected = "critical: lost 1, media 1, device 1, hang 1";
            assert_eq!(summary(&all), expected, "{lines}");
            assert_eq!(all[0]["serial"], "S");
            for finding in all[0]["findings"].as_array().unwrap() {
                assert_eq!(finding["last"].as_str(), NOON, "{lines}");
            }
        }
    }
}

#[test]
fn what_a_process_wrote_is_not_the_kernels_word() {
    let prefixes = [
        "12,1234,892973888,-;",
        "<12>[  892.973888] ",
        "user  :warn  : [  892.973888] ",
        "[  892.973888] systemd[1]: ",
        "Apr 09 12:23:03 box someone[71]: ",
        "Apr 09 12:23:03 box unknown: ",
        "1744201383.000000 box someone[71]: ",
        "[  892.973888] box someone[71]: ",
        "[  892.973888 <    1.000000 >] box someone[71]: ",
    ];
    let forged = prefixes.map(|prefix| prefixed(prefix, &story()));
    for lines in forged.into_iter().chain([journal("syslog", "a", &story())]) {
        assert_eq!(
            summary(&verdicts(BOOT.to_owned() + &lines)),
            "ok:",
            "{lines}"
        );
    }
}

#[test]
fn mail_and_editors_change_nothing() {
    let log = prefixed("[  892.973888] ", &story());
    let wrapped = |width| {
        let options =
            textwrap::Options::new(width).word_splitter(textwrap::WordSplitter::NoHyphenation);
        let options = options
            .word_separator(textwrap::WordSeparator::AsciiSpace)
            .break_words(false);
        prefixed("> ", &textwrap::fill(&log, options))
    };
    let utf16 = [0xfeff].into_iter().chain(log.encode_utf16());
    let others = [
        log.replace('\n', "\r\n").into_bytes(),
        log.replace('\n', " ").into_bytes(),
        log.trim_end().into(),
        log.replace('=', "=3D")
            .replace("troller", "tro=\nller")
            .into_bytes(),
        log.replace("nvme0:", "**nvme0**:").into_bytes(),
        log.replace("timeout, ", "Timeout,").into_bytes(),
        utf16.flat_map(u16::to_le_bytes).collect(),
    ];
    for input in (30..80)
        .map(|width| wrapped(width).into_bytes())
        .chain(others)
    {
        let shown = String::from_utf8_lossy(&input);
        assert_eq!(summary(&verdicts(&input)), VERDICT, "{shown}");
    }
}

#[test]
fn since_applies_to_a_message_that_has_a_date() {
    let check = |log: String| {
        summary(&objects(&run(
            "check --json --since 2025-05-01 --file -",
            log,
        )))
    };
    let old = prefixed("[Wed Apr  9 12:23:03 2025] ", BAD_BLOCK);
    let entry = "nvme_error_log: nvme0: error_count=1 class=device status_field=0x0006 trigger=aen";
    let old = old + &prefixed("[Wed Apr  9 12:23:03 2025] ", entry);
    let new = prefixed("[Fri May  9 12:23:03 2025] ", ABORT);
    assert_eq!(check(old + &new), "warning: hang 1");
    assert_eq!(check(prefixed("[ 5.1] ", BAD_BLOCK)), "critical: media 1");
}

#[test]
fn a_log_that_is_cut_anywhere_gets_an_answer() {
    let log = prefixed(
        "2025-04-09T08:23:03-0400 box kernel: [ 1.5] ",
        &[OFF_BUS, BAD_BLOCK].concat(),
    );
    for end in (0..log.len()).step_by(3) {
        for part in [&log[..end], &log[end..]] {
            let output = run("check --json --file -", part);
            assert!(matches!(output.status.code(), Some(0..=3)), "{output:?}");
            assert!(!summary(&objects(&output)).contains("device"), "{part}");
        }
    }
}

#[test]
fn a_message_that_grep_finds_in_two_files_counts_once() {
    let lines = [ABORT, RESET, READY].concat().repeat(2);
    let found = |file| prefixed(&format!("{file}:Apr  9 12:23:03 box kernel: "), &lines);
    let log = found("/var/log/kern.log") + &found("/var/log/syslog");
    assert_eq!(summary(&verdicts(log)), "warning: hang 2");
}
