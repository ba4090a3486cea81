// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog metrics`.

use super::verdicts::{self, Verdict};
use crate::model::{ByClass, Identity, Smart, State, Stats};
use crate::sources::store::Store;
use crate::sources::sysfs::{self, Sysfs};
use anyhow::Result;
use errlog::spec::class::Class;
use std::io::{self, Write};

/// A controller's values for one metric, each with the labels that follow `device`.
type Samples = fn(&Stats) -> Vec<(String, u64)>;

/// Name, help and values. As Prometheus has it, the name of a counter ends in `_total`.
const METRICS: [(&str, &str, Samples); 11] = [
    ("entries_total", "Error log entries captured.", |stats| {
        by_class(stats.by_class)
    }),
    (
        "failures_total",
        "Failed commands and Error AENs that the host saw.",
        |stats| stats.failed.map(by_class).unwrap_or_default(),
    ),
    ("resets_total", "Resets of the controller.", |stats| {
        stats.resets.map(only).unwrap_or_default()
    }),
    (
        "lost_total",
        "Entries that the drive numbered, but that were never seen.",
        |stats| only(stats.lost),
    ),
    (
        "evicted_total",
        "Entries pushed out of the history.",
        |stats| only(stats.evicted),
    ),
    ("aens_total", "Error AENs seen.", |stats| only(stats.aens)),
    ("fetches_total", "Get Log Page commands sent.", |stats| {
        only(stats.fetches)
    }),
    (
        "fetch_errors_total",
        "Get Log Page commands that failed.",
        |stats| only(stats.fetch_errors),
    ),
    (
        "state",
        "1 for the state that the controller's monitor is in.",
        |stats| {
            let sample = |state: State| {
                (
                    format!(",state=\"{}\"", state.name()),
                    u64::from(stats.state == state),
                )
            };
            State::KNOWN.map(sample).into()
        },
    ),
    (
        "slots",
        "Entries that the drive's own log can hold.",
        |stats| only(stats.slots),
    ),
    (
        "aen_armed",
        "1 if the controller is able to raise an AEN.",
        |stats| only(stats.aen_armed),
    ),
];

type Figure = fn(&Smart) -> Option<i128>;

const SMART: [(&str, &str, Figure); 8] = [
    (
        "critical_warning",
        "The bits of SMART's critical warning.",
        |it| it.critical_warning.map(i128::from),
    ),
    (
        "media_errors_total",
        "Media errors in the drive's life, by SMART.",
        |it| it.media_errors?.try_into().ok(),
    ),
    (
        "percentage_used",
        "How much of its rated endurance the drive has used.",
        |it| it.percentage_used.map(i128::from),
    ),
    (
        "available_spare",
        "Spare capacity that is left, in percent.",
        |it| it.available_spare.map(i128::from),
    ),
    (
        "available_spare_threshold",
        "Below this the drive warns.",
        |it| it.spare_threshold.map(i128::from),
    ),
    ("temperature_celsius", "The composite temperature.", |it| {
        it.temperature.map(i128::from)
    }),
    (
        "temperature_threshold_celsius",
        "Above this the drive warns.",
        |it| it.temperature_threshold.map(i128::from),
    ),
    (
        "self_test_failed",
        "1 if the newest self-test failed.",
        |it| Some(it.self_test?.has_failed.into()),
    ),
];

fn only(value: u64) -> Vec<(String, u64)> {
    vec![(String::new(), value)]
}

fn by_class(counts: ByClass) -> Vec<(String, u64)> {
    let label = |class: Class| format!(",class=\"{}\"", class.name());
    Class::ALL.map(label).into_iter().zip(counts).collect()
}

pub fn run(sysfs: &Sysfs, store: &Store, out: &mut impl Write) -> Result<()> {
    sysfs.require_sysfs()?;
    let is_loaded = match sysfs.require_module() {
        Err(error) if !store.exists() => return Err(error),
        loaded => loaded.is_ok(),
    };
    let verdicts = verdicts::current(sysfs, store);
    let (mut drives, mut watched) = (Vec::new(), Vec::new());
    for controller in sysfs.controllers()? {
        if controller.is_discovery() {
            continue;
        }
        match controller.stats() {
            Ok(stats) => watched.push((controller.name.clone(), stats)),
            Err(error) if sysfs::is_gone(&error) => {}
            Err(error) => return Err(controller.explain(error)),
        }
        drives.push(controller.identity());
    }

    heading(out, "up", "1 if the module is loaded.")?;
    writeln!(out, "nvme_error_log_up {}", u8::from(is_loaded))?;
    heading(
        out,
        "info",
        "The drive behind a controller, watched or not.",
    )?;
    for Identity {
        name: device,
        serial,
        model,
        ..
    } in drives
    {
        let [serial, model] = [serial, model].map(|text| escaped(&text.unwrap_or_default()));
        writeln!(
            out,
            "nvme_error_log_info{{device=\"{device}\",serial=\"{serial}\",model=\"{model}\"}} 1"
        )?;
    }
    for (name, help, samples) in METRICS {
        heading(out, name, help)?;
        for (device, stats) in &watched {
            for (labels, value) in samples(stats) {
                writeln!(
                    out,
                    "nvme_error_log_{name}{{device=\"{device}\"{labels}}} {value}"
                )?;
            }
        }
    }
    by_serial(&verdicts, out)
}

fn by_serial(verdicts: &[Verdict], out: &mut impl Write) -> Result<()> {
    let labels = |it: &Verdict| {
        format!(
            "serial=\"{}\",model=\"{}\"",
            escaped(&it.serial),
            escaped(&it.model)
        )
    };
    heading(
        out,
        "verdict",
        "0 for ok, 1 for a warning, 2 for critical and 3 for unknown.",
    )?;
    for verdict in verdicts {
        let (labels, cause, status) = (
            labels(verdict),
            verdict.cause.name(),
            verdict.level.exit_status(),
        );
        writeln!(
            out,
            "nvme_error_log_verdict{{{labels},cause=\"{cause}\"}} {status}"
        )?;
    }
    heading(out, "present", "1 if the drive has a controller.")?;
    for verdict in verdicts {
        let (labels, value) = (labels(verdict), u8::from(verdict.is_present));
        writeln!(out, "nvme_error_log_present{{{labels}}} {value}")?;
    }
    for (name, help, figure) in SMART {
        heading(out, name, help)?;
        for verdict in verdicts {
            let smart = verdict.smart.as_ref().filter(|smart| !smart.is_blank());
            if let Some(value) = smart.and_then(figure) {
                writeln!(out, "nvme_error_log_{name}{{{}}} {value}", labels(verdict))?;
            }
        }
    }
    Ok(())
}

fn escaped(label: &str) -> String {
    label
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}

fn heading(out: &mut impl Write, name: &str, help: &str) -> io::Result<()> {
    let kind = if name.ends_with("_total") {
        "counter"
    } else {
        "gauge"
    };
    writeln!(out, "# HELP nvme_error_log_{name} {help}")?;
    writeln!(out, "# TYPE nvme_error_log_{name} {kind}")
}
