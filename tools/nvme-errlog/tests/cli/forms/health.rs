// SPDX-License-Identifier: GPL-2.0

//! Wear, spare capacity, temperature and self-tests, in each tool's words.

use super::*;

const EMPTY_LOG: &str = "Error Information (NVMe Log 0x01, 16 of 64 entries)\nNo Errors Logged\n";

/// The critical warning, °C, spare, its threshold, the percentage used and the media errors.
type Figures = [i32; 6];

fn forms([warning, celsius, spare, least, used, errors]: Figures) -> [String; 4] {
    let kelvin = celsius + 273;
    [
        format!(
            "Critical Warning: {warning:#04x}\nTemperature:   {celsius} Celsius\n\
             Available Spare:  {spare}%\nAvailable Spare Threshold:  {least}%\n\
             Percentage Used:  {used}%\nMedia and Data Integrity Errors:  {errors}\n\
             Temperature Sensor 1:  99 Celsius\n{EMPTY_LOG}"
        ),
        format!(
            "critical_warning\t: {warning:#x}\ntemperature\t: {celsius} °C ({kelvin} K)\n\
             available_spare\t: {spare}%\navailable_spare_threshold\t: {least}%\n\
             percentage_used\t: {used}%\nmedia_errors\t: {errors}\n{EMPTY_LOG}"
        ),
        format!(
            r#"{{"smartctl":{{}},"nvme_smart_health_information_log":{{"critical_warning":{warning},
            "temperature":{celsius},"available_spare":{spare},"available_spare_threshold":{least},
            "percentage_used":{used},"media_errors":{errors}}},"nvme_error_information_log":{{}}}}"#
        ),
        format!(
            r#"{{"critical_warning":{warning},"temperature":{kelvin},"avail_spare":{spare},
            "spare_thresh":{least},"percent_used":{used},"media_errors":{errors}}}{{"errors":[]}}"#
        ),
    ]
}

/// The verdict, and the cause of each finding.
fn judged(text: &str) -> String {
    let [drive] = &verdicts(text)[..] else {
        panic!("not one drive in {text}");
    };
    let findings = drive["findings"].as_array().unwrap();
    let cause = findings
        .first()
        .map_or("none", |it| it["cause"].as_str().unwrap());
    assert_eq!(drive["cause"], cause);
    let verdict = drive["verdict"].as_str().unwrap();
    format!("{verdict} {}", column(findings, "cause"))
        .trim()
        .into()
}

#[test]
fn every_form_gives_the_same_findings() {
    for (figures, expected) in [
        ([0, 35, 100, 10, 99, 0], "ok"),
        ([0, -5, 21, 10, 0, 0], "ok"),
        ([0, 35, 100, 99, 0, 0], "ok"),
        ([0, 35, 100, 255, 0, 0], "ok"),
        ([0, 35, 0, 0, 0, 0], "ok"),
        ([0, 35, 20, 10, 0, 0], "warning wear"),
        ([0, 35, 10, 10, 0, 0], "warning wear"),
        ([0, 35, 9, 10, 0, 0], "critical wear"),
        ([0, 35, 100, 10, 100, 0], "warning wear"),
        ([4, 35, 100, 10, 255, 0], "warning wear"),
        ([4, 35, 100, 10, 99, 0], "critical device"),
        ([4, 35, 100, 10, 140, 1], "critical device media wear"),
        ([4, 35, 15, 10, 140, 0], "critical device wear wear"),
        ([4, 35, 5, 10, 140, 0], "critical wear device wear"),
        ([2, 90, 100, 10, 0, 0], "warning temperature"),
    ] {
        for text in forms(figures) {
            assert_eq!(judged(&text), expected, "{text}");
            let keys = ["temperature", "available_spare", "percentage_used"];
            let given = keys.map(|key| verdicts(&text)[0][key].as_i64().unwrap() as i32);
            assert_eq!(given, [figures[1], figures[2], figures[4]], "{text}");
        }
    }
}

#[test]
fn a_reading_above_the_drives_own_threshold_warns() {
    let head =
        "Model Number: M\nFirmware Version: 1.2a\nWarning  Comp. Temp. Threshold:  70 Celsius\n";
    for (celsius, expected) in [(70, "ok"), (71, "warning temperature")] {
        let text = format!("{head}{}", forms([0, celsius, 100, 10, 0, 0])[0]);
        assert_eq!(judged(&text), expected);
        assert_eq!(column(&verdicts(text), "firmware"), "1.2a");
    }
}

#[test]
fn a_page_of_zeros_is_not_called_clean() {
    for text in forms([0, -273, 0, 0, 0, 0]) {
        let found = verdicts(&text);
        assert!(column(&found, "reason").ends_with("SMART is all zeros, and so says nothing"));
        assert_ne!(found[0]["next_step"], "Nothing to do.");
        assert_eq!(column(&found, "available_spare"), "-");
    }
}

#[test]
fn the_newest_self_test_that_ran_to_its_end_counts() {
    let words = |result| match result {
        0 => "Completed without error",
        1 => "Aborted: Self-test command",
        5 => "Fatal or unknown test error",
        _ => "Completed: failed segments",
    };
    for (results, expected) in [
        ([7, 0], "critical device"),
        ([1, 5], "critical device"),
        ([0, 7], "ok"),
        ([1, 1], "ok"),
    ] {
        let rows = |row: &dyn Fn(usize, u8) -> String| row(0, results[0]) + &row(1, results[1]);
        for log in [
            rows(&|n, result| {
                format!(
                    " {n}   Extended   {}   41   77   1   7   -   -\n",
                    words(result)
                )
            }),
            rows(&|n, result| {
                format!("Self Test Result[{n}]:\n  Operation Result : {result:#x}\n  Failing LBA : 0x4d\n")
            }),
            format!(
                r#"{{"List of Valid Reports":[{}{{}}]}}"#,
                rows(&|_, result| format!(r#"{{"Self test result":{result},"Failing LBA":77}},"#))
            ),
        ] {
            let text = format!("{}{log}", forms([0, 35, 100, 10, 0, 0])[0]);
            assert_eq!(judged(&text), expected, "{text}");
            let names_the_block =
                column(&verdicts(text), "reason").contains("self-test failed at LBA 77");
            assert_eq!(names_the_block, expected != "ok");
        }
        let table = rows(&|_, result| format!(r#"{{"self_test_result":{{"value":{result}}}}},"#));
        let log = format!(r#"{{"nvme_self_test_log":{{"table":[{table}{{}}]}},"smartctl""#);
        let text = forms([0, 35, 100, 10, 0, 0])[2].replace(r#"{"smartctl""#, &log);
        assert_eq!(judged(&text), expected, "{text}");
    }
}

#[test]
fn smartd_is_heard_however_often_it_repeats_itself() {
    let line =
        |device, what| format!("May  1 03:00:00 h smartd[7]: Device: /dev/{device}, {what}\n");
    for (what, expected) in [
        ("Critical Warning (0x08): R/O", "critical device unreadable"),
        (
            "Critical Warning (0x02): Temperature",
            "warning temperature unreadable",
        ),
        (
            "Percentage Used changed from 99% to 100%",
            "warning wear unreadable",
        ),
        (
            "Media and Data Integrity Errors changed from 0 to 3",
            "critical media unreadable",
        ),
        (
            "Temperature 85 Celsius reached critical limit of 80 Celsius (Min/Max 30/85!)",
            "warning temperature unreadable",
        ),
        (
            "Self-Test Log error count increased from 0 to 1",
            "critical device unreadable",
        ),
    ] {
        assert_eq!(
            judged(&(line("nvme3", what).repeat(3) + &line("sda", what))),
            expected
        );
        assert_eq!(
            verdicts(line("nvme3", what) + &line("nvme4", what)).len(),
            2
        );
    }
}

#[test]
fn figures_in_prose_or_of_other_programs_change_nothing() {
    let prose = "Mine says Percentage Used: 140% too.\nTemperature: 95 Celsius\n";
    let report = &forms([0, 35, 100, 10, 1, 0])[0];
    assert_eq!(
        verdicts(format!("{prose}{report}{prose}")),
        verdicts(report)
    );
    assert_eq!(
        judged("Percentage Used:   140%\n"),
        "warning wear unreadable"
    );
}

#[test]
fn no_later_line_of_smartd_takes_a_warning_back_whatever_the_device_is_called() {
    for device in [
        "nvme0",
        "disk/by-id/nvme-Some_Drive_S1",
        "disk/by-path/pci-0000:01:00.0-nvme-1",
    ] {
        let line =
            |bits| format!("smartd[7]: Device: /dev/{device}, Critical Warning ({bits}): x\n");
        assert_eq!(
            judged(&(line("0x08") + &line("0x02"))),
            "critical device temperature unreadable"
        );
    }
}
