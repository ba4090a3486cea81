// SPDX-License-Identifier: GPL-2.0

//! The kernel's log, and the end of a panic.

use crate::bindings;
use core::fmt::{self, Write};

/// Logs an error, in any context.
#[macro_export]
macro_rules! pr_err {
    ($($argument:tt)*) => {
        $crate::print::log(b'3', format_args!($($argument)*))
    };
}

/// Logs a warning, in any context.
#[macro_export]
macro_rules! pr_warn {
    ($($argument:tt)*) => {
        $crate::print::log(b'4', format_args!($($argument)*))
    };
}

/// The part of a buffer that is still free. What does not fit is cut off.
struct Rest<'a>(core::slice::IterMut<'a, u8>);

impl Write for Rest<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for (byte, next) in text.bytes().zip(&mut self.0) {
            *next = byte;
        }
        Ok(())
    }
}

/// printk knows Rust's formats only under `CONFIG_RUST`, so the text is made here. `level` is the
/// digit of a `KERN_*` prefix.
#[inline(never)]
pub fn log(level: u8, text: fmt::Arguments<'_>) {
    // printk itself keeps no more of a line.
    let mut line = [0; 1024];
    let [place @ .., _nul] = &mut line;
    // What was written before a failure is still worth printing.
    let _ = Rest(place.iter_mut()).write_fmt(text);
    // SAFETY: The last byte is still a NUL.
    unsafe { bindings::nel_log(level, line.as_ptr()) };
}

/// An oops, as with the real crate. The trap is inline so that objtool sees the function end.
#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    log(b'0', format_args!("{info}\n"));
    #[cfg(target_arch = "x86_64")]
    // SAFETY: The kernel ends a thread that runs an undefined instruction.
    unsafe {
        core::arch::asm!("ud2", options(noreturn, nostack))
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: As above.
    unsafe {
        core::arch::asm!("udf #0", options(noreturn, nostack))
    }
}
