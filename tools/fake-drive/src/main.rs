// SPDX-License-Identifier: GPL-2.0

//! The `fake-drive` command.

use std::io::{self, BufRead, Write};
use std::process::ExitCode;

use fake_drive::{script, Drive, Server};

const USAGE: &str = "\
Usage: fake-drive [--port PORT] [COMMAND]...

An NVMe/TCP controller on 127.0.0.1 that goes wrong on request. It carries out
each COMMAND, prints \"ok port=PORT\", and then takes commands from standard input
until that ends. PORT is any free one by default. Connect under any NQN:

    nvme connect -t tcp -a 127.0.0.1 -s PORT -n fake
";

fn serve() -> Result<(), String> {
    let mut drive = Drive::default();
    let mut port = 0;
    let mut arguments = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned());
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "-h" | "--help" => return say(&format!("{USAGE}\n{}", script::HELP.trim_end())),
            "--port" => {
                let value = arguments.next().and_then(|value| value.parse().ok());
                port = value.ok_or("--port needs a number from 0 to 65535")?;
            }
            command => drop(script::run(&mut drive, command)?),
        }
    }
    let server = Server::start(drive, port)
        .map_err(|error| format!("cannot listen on port {port}: {error}"))?;
    say(&format!("ok port={}", server.port()))?;
    for line in io::stdin().lock().split(b'\n') {
        let line = line.map_err(|error| format!("cannot read a command: {error}"))?;
        say(&match server.run(&String::from_utf8_lossy(&line)) {
            Ok(reply) if reply.is_empty() => "ok".into(),
            Ok(reply) => format!("ok {reply}"),
            Err(reason) => format!("error: {reason}"),
        })?;
    }
    Ok(())
}

/// Prints a line with a single write. A reader that has left is no error.
fn say(line: &str) -> Result<(), String> {
    match io::stdout().write_all(format!("{line}\n").as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot reply: {error}"))
        }
        _ => Ok(()),
    }
}

fn main() -> ExitCode {
    match serve() {
        Ok(()) => ExitCode::SUCCESS,
        Err(reason) => {
            eprintln!("fake-drive: {reason}");
            ExitCode::FAILURE
        }
    }
}
