//! Graded observation: how often each frame is accessed, estimated from first touches.
