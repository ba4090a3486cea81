// SPDX-License-Identifier: GPL-2.0

//! Error numbers.

use crate::bindings;
use crate::ffi::c_int;

/// An error number.
///
/// # Invariants
///
/// It is negative, and no lower than `-MAX_ERRNO`.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct Error(c_int);

/// A value or an [`Error`].
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

impl Error {
    /// The negative number.
    pub fn to_errno(self) -> c_int {
        self.0
    }
}

/// An error if `value` is negative. One that is no error number becomes `EINVAL`.
pub fn to_result(value: c_int) -> Result {
    match value {
        0.. => Ok(()),
        // INVARIANT: It is within the range.
        _ if value.unsigned_abs() <= bindings::MAX_ERRNO => Err(Error(value)),
        _ => Err(code::EINVAL),
    }
}

/// The errors by name.
pub mod code {
    macro_rules! codes {
        ($($name:ident),*) => {$(
            #[doc = concat!("C's `-", stringify!($name), "`.")]
            pub const $name: super::Error = super::Error(-(crate::bindings::$name as i32));
        )*};
    }

    // INVARIANT: These are the kernel's own.
    codes!(EAGAIN, EBUSY, EINVAL, EIO, ENODEV, ENOMEM, ERESTARTSYS);
}

impl From<core::fmt::Error> for Error {
    fn from(_: core::fmt::Error) -> Self {
        code::EINVAL
    }
}
