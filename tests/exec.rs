//! What `tiervm exec` says before a guest boots; tests/lab/linux.rs runs programs with it.

mod common;

use self::common::{Process, tiervm};

#[test]
fn missing_images_are_named_with_the_command_that_makes_them() {
    let mut process = Process::spawn(tiervm("exec --images /nonexistent -- true"));
    assert_eq!(process.wait().code(), Some(125));
    assert!(
        process
            .stderr()
            .contains("guest-images/build --out /nonexistent")
    );
    assert_eq!(process.stdout(), "");
}
