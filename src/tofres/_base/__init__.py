"""What every layer needs: errors, options, files, display and compiling. No physics is here."""
