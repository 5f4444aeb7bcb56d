# Everything that is installed beside the programs and the library.
add_custom_command(OUTPUT sherd.1 COMMAND sherd --manual >sherd.1 DEPENDS sherd)
add_custom_target(manual ALL DEPENDS sherd.1)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sherd.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES man/sherd-storaged.8 man/sherd-proxyd.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)

set(data ${CMAKE_INSTALL_DATADIR})
set(SHERD_ZSH_FOLDER ${data}/zsh/site-functions CACHE STRING "Where zsh's completion is installed")
install(FILES completion/sherd.bash DESTINATION ${data}/bash-completion/completions RENAME sherd)
install(FILES completion/sherd.zsh DESTINATION ${SHERD_ZSH_FOLDER} RENAME _sherd)
install(FILES completion/sherd.fish DESTINATION ${data}/fish/vendor_completions.d)

install(FILES alerts.yml backup.env etcd.yml proxyd.ini storaged.ini DESTINATION ${data}/sherd)
install(PROGRAMS make-certificates DESTINATION ${data}/sherd)
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CHANGELOG.md
  DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(SHERD_UNIT_FOLDER lib/systemd/system CACHE STRING "Where systemd's units are installed")
install(FILES systemd/sherd.conf systemd/sherd-server.conf DESTINATION lib/sysusers.d)
install(CODE "set(sources [[${CMAKE_CURRENT_SOURCE_DIR}/systemd]])")
install(CODE "set(unit_folder [[${SHERD_UNIT_FOLDER}]])")
install(SCRIPT systemd/install.cmake)
