//! The kernels and their peers, behind one interface.
//!
//! ERS's kernels are timed from a fresh key to the finished hash. The peers' keys are set up
//! beforehand, so a ratio errs in their favour.

use std::hint::black_box;
use std::time::{Duration, Instant};

use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use crc_fast::CrcAlgorithm;
use ers_hash::{Field, Hasher, Irreducible, Poly1305, PolyHash, Toeplitz, update_all};
use openssl::md_ctx::MdCtx;
use openssl::pkey::{Id, PKey};

const KEY: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;

/// Something that reads a message.
pub struct Contender {
    /// What to call it in a report.
    pub name: String,
    read: Box<Reader>,
}

type Reader = dyn FnMut(&[u8]);

impl Contender {
    fn new<T>(name: impl Into<String>, mut read: impl FnMut(&[u8]) -> T + 'static) -> Self {
        let read = Box::new(move |message: &[u8]| drop(black_box(read(black_box(message)))));
        Self {
            name: name.into(),
            read,
        }
    }

    /// Reads the message once.
    pub fn read(&mut self, message: &[u8]) {
        (self.read)(message);
    }
}

/// Waits, without vector instructions, for the clock to recover from the previous contender.
///
/// A Skylake slows by a quarter after a 512-bit instruction, which `crc-fast` and the backend's
/// self-check both run. Some contenders that never lower the clock still keep it from rising again.
pub fn settle() {
    let start = Instant::now();
    while start.elapsed() < Duration::from_millis(4) {}
}

/// A message whose pages are all really in memory.
pub fn message(len: usize) -> Vec<u8> {
    (0..len)
        .map(|index| ((7 * index + 1) % 251) as u8)
        .collect()
}

fn field(degree: u32) -> Field {
    Field::new(degree).expect("benchmarks use supported degrees")
}

/// ASU over GF(2^degree).
pub fn asu(degree: u32) -> Contender {
    let field = field(degree);
    Contender::new(format!("ASU m={degree}"), move |message| {
        let mut hash = PolyHash::new(field, black_box(KEY));
        hash.update(message);
        field.mul(hash.finish(), black_box(KEY))
    })
}

/// ASU at degree 128 under several keys through [`update_all`], which may use every core.
pub fn asu_together(keys: u128) -> Contender {
    Contender::new(format!("update_all x{keys}"), move |message| {
        let start = |index| Hasher::Poly(PolyHash::new(field(128), black_box(KEY + index)));
        let mut hashers: Vec<_> = (0..keys).map(start).collect();
        update_all(&mut hashers, message);
        hashers
            .into_iter()
            .fold(0, |sum, hasher| sum ^ hasher.finish())
    })
}

/// The same keys as [`asu_together`], one pass after another on one thread.
pub fn asu_apart(keys: u128) -> Contender {
    let mut one = asu(128);
    Contender::new(format!("update x{keys}"), move |message| {
        (0..keys).for_each(|_| one.read(message))
    })
}

/// LFSR-Toeplitz with its polynomial already drawn.
pub fn toeplitz(degree: u32) -> Contender {
    let polynomial = Irreducible::from_shared_bits(degree, KEY).expect("the key is in no subfield");
    let state = KEY & field(degree).mask();
    Contender::new(format!("Toeplitz b={degree}"), move |message| {
        let mut hash = Toeplitz::new(&polynomial, black_box(state)).expect("the state is not zero");
        hash.update(message);
        hash.finish()
    })
}

/// Poly1305 from `ers-hash`.
pub fn poly1305() -> Contender {
    Contender::new("Poly1305", |message| {
        let mut hash = Poly1305::new(black_box(KEY));
        hash.update(message);
        hash.finish(black_box(KEY))
    })
}

/// AES-128-GCM from `aws-lc-rs` with the message as associated data.
pub fn gmac() -> Contender {
    let key = UnboundKey::new(&AES_128_GCM, &KEY.to_le_bytes()).expect("the key has 16 bytes");
    let key = LessSafeKey::new(key);
    Contender::new("GMAC", move |message| {
        let nonce = Nonce::assume_unique_for_key([0; 12]);
        key.seal_in_place_separate_tag(nonce, Aad::from(message), &mut [])
            .expect("GMAC takes the message")
    })
}

/// CRC-64/NVME from `crc-fast`.
pub fn crc64() -> Contender {
    Contender::new("CRC-64", |message| {
        crc_fast::checksum(CrcAlgorithm::Crc64Nvme, message)
    })
}

/// Poly1305 from the system's OpenSSL, as one endless message, so only its inner loop is timed.
pub fn openssl_poly1305() -> Contender {
    let key = [KEY.to_le_bytes(); 2];
    let key = PKey::private_key_from_raw_bytes(key.as_flattened(), Id::POLY1305)
        .expect("OpenSSL has Poly1305");
    let mut context = MdCtx::new().expect("OpenSSL makes a context");
    context
        .digest_sign_init(None, &key)
        .expect("OpenSSL takes the key");
    Contender::new("OpenSSL", move |message| {
        context
            .digest_sign_update(message)
            .expect("OpenSSL takes the message")
    })
}

/// A plain read of memory: a search for a byte that is not in [`message`].
///
/// Unlike a loop compiled here, `memchr` picks the processor's wide loads at run time.
pub fn memory_read() -> Contender {
    Contender::new("memory read", |message| memchr::memchr(0xff, message))
}
