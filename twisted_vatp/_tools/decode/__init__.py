"""Reading captures as people have them: streams, transcripts and logs."""
