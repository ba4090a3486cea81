// SPDX-License-Identifier: GPL-2.0

//! The help, the man page and the completions.

use crate::support::{feed, program, success, CHECKOUT};
use std::process::Command;

fn output(arguments: &[&str]) -> String {
    success(program().args(arguments).output().unwrap())
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn the_man_page_has_every_command_and_option() {
    let source = format!("{CHECKOUT}/Documentation/nvme-errlog.rst");
    let page = success(feed(
        Command::new("rst2man").args(["--strict", &source]),
        b"",
    ));
    let page = page.replace("\\-", "-");
    assert!(page.contains(".TH \"NVME-ERRLOG\" \"1\""), "{page}");

    let help = output(&["--help"]);
    let commands = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> = commands
        .map_while(|line| line.split_whitespace().next())
        .collect();
    assert!(commands.contains(&"show"));
    for command in commands.into_iter().filter(|&command| command != "help") {
        assert!(
            page.contains(&format!("nvme-errlog {command}")),
            "{command}"
        );
        let help = output(&[command, "--help"]);
        for option in help
            .split_whitespace()
            .filter(|word| word.starts_with("--"))
        {
            assert!(page.contains(option), "{option}");
        }
    }
}

#[test]
#[ignore = "needs the lab; `make test` runs it"]
fn each_shell_takes_its_completions() {
    let bash = "COMP_WORDS=(nvme-errlog show --class me) COMP_CWORD=3
        $(complete -p nvme-errlog | grep -o '_nvme[^ ]*') nvme-errlog me --class
        echo ${COMPREPLY[@]}";
    // fish completes only commands that exist.
    let fish = "function nvme-errlog; end; complete -C 'nvme-errlog show --class me'";
    let zsh = "echo ${_comps[nvme-errlog]}";
    for (shell, before, after, expected) in [
        ("bash", "", bash, "media"),
        ("fish", "", fish, "media"),
        (
            "zsh",
            "autoload -U compinit; compinit -D -u",
            zsh,
            "_nvme-errlog",
        ),
    ] {
        let script = format!("{before}\n{}\n{after}\n", output(&["completions", shell]));
        assert_eq!(
            success(feed(&mut Command::new(shell), script.as_bytes())).trim(),
            expected
        );
    }
}
