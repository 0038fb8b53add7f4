#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    ers_fuzz::messages::check(bytes);
});
