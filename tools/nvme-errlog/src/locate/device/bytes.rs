// SPDX-License-Identifier: GPL-2.0

//! Fields of structures on a disk. None of these can panic: what lies past the end reads as zero,
//! or as empty.

pub trait Bytes {
    /// The bytes from `at` on.
    fn after(&self, at: u64) -> &[u8];

    /// `length` bytes from `at` on, or as many as there are.
    fn field(&self, at: u64, length: u64) -> &[u8] {
        let rest = self.after(at);
        rest.get(..length as usize).unwrap_or(rest)
    }

    fn array<const N: usize>(&self, at: u64) -> [u8; N] {
        self.after(at).first_chunk().copied().unwrap_or([0; N])
    }

    fn byte(&self, at: u64) -> u64 {
        u8::from_le_bytes(self.array(at)).into()
    }

    fn le16(&self, at: u64) -> u64 {
        u16::from_le_bytes(self.array(at)).into()
    }

    fn le32(&self, at: u64) -> u64 {
        u32::from_le_bytes(self.array(at)).into()
    }

    fn le64(&self, at: u64) -> u64 {
        u64::from_le_bytes(self.array(at))
    }

    fn be16(&self, at: u64) -> u64 {
        u16::from_be_bytes(self.array(at)).into()
    }

    fn be32(&self, at: u64) -> u64 {
        u32::from_be_bytes(self.array(at)).into()
    }

    fn be64(&self, at: u64) -> u64 {
        u64::from_be_bytes(self.array(at))
    }

    fn bit(&self, number: u64) -> bool {
        self.byte(number / 8) & (1 << (number % 8)) != 0
    }
}

impl Bytes for [u8] {
    fn after(&self, at: u64) -> &[u8] {
        self.get(at as usize..).unwrap_or_default()
    }
}
