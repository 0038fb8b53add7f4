#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = ers_fuzz::messages::check(bytes));
