// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading. `bindings/standalone.c` has the kernel's own entry points.

use crate::error::Result;
use crate::ffi::c_int;
use core::cell::UnsafeCell;

/// What lives for as long as the module is loaded.
pub trait Module: Sized + Send + Sync {
    /// Runs at load. An error fails that.
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// The module itself.
pub struct ThisModule(());

/// Where the [`Module`] is kept.
pub struct Slot<T>(UnsafeCell<Option<T>>);

// SAFETY: Its methods never run at once, and a `Module` is `Send`.
unsafe impl<T: Module> Sync for Slot<T> {}

impl<T: Module> Slot<T> {
    pub const fn empty() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    ///
    /// The caller must be the module's entry point.
    pub unsafe fn load(&self) -> c_int {
        match T::init(&ThisModule(())) {
            Ok(module) => {
                // SAFETY: The kernel runs the entry point once, and nothing else has the slot then.
                unsafe { *self.0.get() = Some(module) };
                0
            }
            Err(error) => error.to_errno(),
        }
    }

    /// # Safety
    ///
    /// The caller must be the module's exit.
    pub unsafe fn unload(&self) {
        // SAFETY: The kernel runs the exit once, after the entry point has returned.
        unsafe { *self.0.get() = None };
    }
}

/// Declares the module.
#[macro_export]
macro_rules! module {
    (type: $type:ty, name: $name:literal, description: $about:literal, license: $license:literal,) => {
        // A static in that section would get other flags than C's, and so a second section.
        ::core::arch::global_asm!(
            ".pushsection .modinfo, \"a\"",
            concat!(".asciz \"description=", $about, "\""),
            concat!(".asciz \"license=", $license, "\""),
            ".popsection",
        );

        const _: () = {
            static MODULE: $crate::module::Slot<$type> = $crate::module::Slot::empty();

            #[no_mangle]
            unsafe extern "C" fn nel_module_init() -> $crate::ffi::c_int {
                // SAFETY: Only the entry point calls this.
                unsafe { MODULE.load() }
            }

            #[no_mangle]
            unsafe extern "C" fn nel_module_exit() {
                // SAFETY: Only the exit calls this.
                unsafe { MODULE.unload() }
            }
        };
    };
}
