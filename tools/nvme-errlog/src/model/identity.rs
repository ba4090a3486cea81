// SPDX-License-Identifier: GPL-2.0

//! What tells one drive from another.

use serde::{Deserialize, Serialize};

/// Which drive it is. After the next boot only the model and the serial still say.
#[derive(Clone, Debug, Default, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Identity {
    /// What to call it: a controller's name, or a file's.
    pub name: String,
    pub serial: Option<String>,
    pub model: Option<String>,
    pub firmware: Option<String>,
    /// The PCI function, or the target of a fabrics controller.
    pub address: Option<String>,
    pub slot: Option<String>,
}

impl Identity {
    /// Whether `name` is its serial, or its name in `/dev/disk/by-id`.
    pub fn is_called(&self, name: &str) -> bool {
        let Some(serial) = &self.serial else {
            return false;
        };
        let by_id = format!("_{}", serial.replace(' ', "_"));
        name == serial || (name.contains("nvme-") && name.ends_with(&by_id))
    }

    /// For a drive that is gone: also by its last controller, a namespace of that, or its address.
    pub fn is_or_was_called(&self, name: &str) -> bool {
        let rest = name.trim_start_matches("/dev/").strip_prefix(&self.name);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('n'))
            || self.address.as_deref() == Some(name)
            || self.is_called(name)
    }

    pub fn is_same_drive(&self, other: &Self) -> bool {
        self.serial.is_some() && (&self.serial, &self.model) == (&other.serial, &other.model)
    }
}
